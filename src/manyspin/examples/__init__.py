"""The example studies that ship with the package. The first line of each says what it is."""

from importlib import resources

from manyspin.study.table import spelling


def example_names() -> list[str]:
    files = resources.files(__name__).iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def example_text(name: str) -> str:
    spelled = spelling(name.removesuffix(".toml"), example_names(), "example")
    return resources.files(__name__).joinpath(f"{spelled}.toml").read_text(encoding="utf-8")
