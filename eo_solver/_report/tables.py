"""CSV tables."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from .._files import paths

_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "replace"}


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return "'" + value if risky else value


def print_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_csv(
    path: paths.PathLike, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    with (
        paths.replacing(paths.export(path)) as descriptor,
        open(descriptor, "w", newline="", closefd=False, **_TEXT) as file,
    ):
        print_csv(file, columns or columns_of(rows), rows)


def _value(cell: str) -> Any:
    """What `print_csv` would write as this cell."""
    for kind in (int, float):
        with suppress(ValueError):
            if repr(kind(cell)) == cell:
                return kind(cell)
    return cell[1:] if _cell(cell[1:]) == cell and cell[1:] else cell or None


def read_csv(path: Path) -> list[dict[str, Any]]:
    """A table of our own. Raises ValueError for one that is not."""
    with open(path, newline="", **_TEXT) as file:
        try:
            columns, *rows = ([_value(cell) for cell in row] for row in csv.reader(file))
        except csv.Error as error:
            raise ValueError(error) from None
    return [dict(zip(columns, row, strict=True)) for row in rows]


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))
