"""Print each dependency at the lowest version that pyproject.toml allows, for `make floors`."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = [
    *project["dependencies"],
    *(one for extra in project["optional-dependencies"].values() for one in extra),
]
print(*sorted({one.replace(">=", "==") for one in requirements if ">=" in one}))
