"""CSV tables."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from .._runtime import paths


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return "'" + value if risky else value


def print_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_csv(path: paths.PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    with open(paths.export(path), "w", newline="", encoding="utf-8", errors="replace") as file:
        print_csv(file, columns_of(rows), rows)


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))
