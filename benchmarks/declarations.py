"""The table of what each method takes, from the methods' own declarations."""

from __future__ import annotations

from collections import defaultdict

from benchmarks.pages import fill, table
from manyspin import features
from manyspin.solvers.method import all_methods

_IN_GENERAL = {features.OTHER_SUBSYSTEMS: "a subsystem of your own"}


def takes() -> str:
    """Features that the same methods take share a row. Those that all take, or none, have no row."""
    methods = [method for method in all_methods() if method.name != "auto"]
    rows = defaultdict[tuple[bool, ...], list[str]](list)
    for feature in vars(features).values():
        if isinstance(feature, features.Feature):
            rows[tuple(feature in method.supports for method in methods)].append(
                _IN_GENERAL.get(feature, feature.words)
            )
    lines = [["; ".join(words), *("yes" * one for one in row)] for row, words in rows.items() if len(set(row)) > 1]
    return table(["", *(f"`{method.name}`" for method in methods)], lines)


if __name__ == "__main__":
    fill("methods.md", "takes", takes())
