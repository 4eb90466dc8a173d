"""Putting measured tables into the manual."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from manyspin.files import write_text

DOCS = Path(__file__).parents[1] / "docs"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [headers, ["---"] * len(headers), *rows])


def fill(page: str, name: str, text: str) -> None:
    """Replace what stands between the page's marks <!-- name --> and <!-- end -->."""
    before, mark, rest = (DOCS / page).read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    write_text(DOCS / page, f"{before}{mark}\n{text}\n\n{rest[rest.index('<!-- end -->') :]}")
