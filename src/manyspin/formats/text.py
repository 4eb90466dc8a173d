"""Results as a table and as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.results.data import ResultData


def _columns(result: ResultData, prefix: str = "") -> Iterator[tuple[str, Floats, bool]]:
    """The header and the values of each column, and whether those are errors."""
    for name, errors in result.error.items():
        values = result[name]
        if np.iscomplexobj(values):
            yield f"{prefix}Re {name}", values.real, False
            yield f"{prefix}Im {name}", values.imag, False
        else:
            yield f"{prefix}{name}", values, False
        yield f"{prefix}{name} error", errors, True


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def distinct_labels(values: Iterable[float], digits: int = 6) -> list[str]:
    """With at least so many digits, and as many more as it takes to tell the values apart."""
    numbers = list(values)
    for enough in range(digits, 18):
        labels = [f"{number:.{enough}g}" for number in numbers]
        if len(set(labels)) == len(set(numbers)):
            break
    return labels


def as_table(results: Mapping[str, ResultData]) -> str:
    """For reading: results over the same times stand side by side, with the minima below."""
    groups: dict[tuple[str, bytes], dict[str, ResultData]] = {}
    for label, result in results.items():
        groups.setdefault((result.axis.name, result.times.tobytes()), {})[f"{label} " if len(results) > 1 else ""] = (
            result
        )
    return "\n".join(map(_table, groups.values()))


def _table(results: Mapping[str, ResultData]) -> str:
    first = next(iter(results.values()))
    times = distinct_labels(first.times, digits=8)
    columns = [[first.axis.symbol, *("steady" if time == "inf" else time for time in times)]]
    footer = []
    for prefix, result in results.items():
        digits = max(math.ceil(-math.log10(result.tolerance)) + 3, 7)
        for header, values, is_error in _columns(result, prefix):
            cells = ["-" if math.isnan(x) else f"{x:.1e}" if is_error else f"{x:.{digits}g}" for x in values + 0.0]
            columns.append(["error" if is_error else one_line(header), *cells])
        footer.append(one_line(f"# {prefix.strip()}{': ' * bool(prefix)}{result.headline()}"))
        footer += [one_line(f"#   coherent peak of {name}, left out: {peak}") for name, peak in result.peaks.items()]
        for name, column in result.columns.items():
            if (best := result.best(name)) and not column.in_decibels and best.edge is None:
                footer.append(one_line(f"#   least {name}: {best}"))
            elif best and column.in_decibels and best.value > 0:
                footer.append(one_line(f"#   best {name}: {10 * math.log10(best.value):.2f} dB, {best}"))
    widths = [max(map(len, column)) for column in columns]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    return "\n".join([*rows, *footer]) + "\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep all their digits and NaN is an empty cell. No text can become a formula in a spreadsheet."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return "" if math.isnan(value) else value
        text = one_line(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return buffer.getvalue()


def as_csv(result: ResultData) -> str:
    headers, columns, _ = zip(*_columns(result), strict=True)
    return csv_text([[result.axis.symbol, *headers], *np.column_stack([result.times, *columns]).tolist()])
