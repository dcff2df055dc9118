"""A folder of runs, read as a sweep; and its summary.csv, which is made from the files alone."""

from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from .._core.errors import InputError, RunError
from .._files import paths
from .._files.lock import WriterLock
from .points import SETTINGS, Point, Row, Sweep, asked_of, rows_of
from .tables import columns_of, read_csv, write_csv

NAME = "summary.csv"
_PATIENCE = 600.0
"""The seconds to wait for other jobs that are writing the table."""
_LAST = (*SETTINGS, "window_first", "window_last", "doubts")
Load = Callable[[Path], Any]
"""Gives a file's result. While an extension is unfinished, that is the one which it began from."""


def _old_rows(folder: Path) -> dict[str, Row]:
    with suppress(OSError, ValueError, KeyError):  # Any row can be made again.
        return {str(row["file"]): row for row in read_csv(folder / NAME)}
    return {}


def _names(folder: Path, first: Any) -> list[str]:
    """Of the runs in the folder: those among the `first` in that order, and then the others."""
    found = sorted(path.name for path in folder.glob("*.h5"))
    return list(dict.fromkeys([*filter(set(found).__contains__, first), *found]))


def _point(path: Path, load: Load, window: Any, old: Row | None = None) -> Point:
    """A file does not record a sweep's window, so an `old` row of the same run keeps its own."""
    try:
        result = load(path)
        summary = result.summary(window) if window else result.summary()
    except (InputError, RunError) as error:
        return Point(None, path, None, error.with_traceback(None))
    point = Point(result.model, path, summary, None)
    if old and not window and "window" in summary.info:
        (row,) = rows_of(Sweep([point]))
        keys = ("model", *summary.info["parameters"], "steps", "replicas", *SETTINGS)
        ends = [old.get("window_first"), old.get("window_last")]
        if ends != summary.info["window"] and all(old.get(key) == row.get(key) for key in keys):
            with suppress(InputError):
                return point._replace(summary=result.summary(ends))
    return point


def read(folder: paths.PathLike, load: Load, window: Any = None) -> Sweep:
    """The runs in a folder, in the order of its table."""
    if not (folder := paths.as_path(folder)).is_dir():
        raise InputError(f"there is no folder {folder}")
    old = _old_rows(folder)
    if not (names := _names(folder, old)):
        raise InputError(f"{folder} holds no runs: their files end in .h5")
    return Sweep([_point(folder / name, load, window, old.get(name)) for name in names])


def update(folder: Path, sweep: Sweep, load: Load, window: Any) -> Sweep:
    """Write a row for each run in the folder, and for each point of the sweep that has failed.

    Old rows keep their places. Return the points of the rows.
    """
    own = {
        point.path.name: (point, asked) for point, asked in zip(sweep, asked_of(sweep), strict=True)
    }
    known: dict[str, tuple[Any, Point]] = {}

    def look(old: Mapping[str, Row]) -> dict[str, Point]:
        for name in (names := _names(folder, ())):
            identity = paths.identity(path := folder / name)
            if name not in known or known[name][0] != identity:
                succeeded = name in own and own[name][0].error is None
                windows = (window, None) if succeeded else (None, old.get(name))
                known[name] = identity, _point(path, load, *windows)
        return {name: known[name][1] for name in names}

    look(_old_rows(folder))  # Most of the reading is done while other jobs can still write.
    with closing(WriterLock(folder / NAME, _PATIENCE)):
        found = look(old := _old_rows(folder))
        failed = {name: point for name, (point, _) in own.items() if point.error}
        points = found | failed | {name: point for name, point in found.items() if point.error}
        names = [name for name in old | own | found if name in points]
        whole = Sweep([points[n] for n in names], [own[n][1] if n in own else {} for n in names])
        rows = [
            _of_the_other_engine(point, old.get(name)) or row
            for name, point, row in zip(names, whole, rows_of(whole), strict=True)
        ]
        columns = sorted(columns_of(rows), key=lambda name: _place(name, whole))
        write_csv(folder / NAME, rows, columns)
    return whole


def _place(column: str, sweep: Sweep) -> int:
    """A user's parameter or series may have a setting's name, and then keeps its place."""
    summaries = (point.summary for point in sweep if point.summary is not None)
    if any(column in each or column in each.info["parameters"] for each in summaries):
        return 0
    return (column.rstrip("_") in _LAST) + (column.rstrip("_") == _LAST[-1])


def _of_the_other_engine(point: Point, old: Row | None) -> Row | None:
    """The solver cannot read a simulator's file, nor the reverse, so such a file keeps its row."""
    from .._files.reading import OtherKind  # Imports h5py.

    if old and isinstance(point.error, OtherKind):
        with suppress(OSError):
            if point.path.stat().st_ctime_ns <= point.path.with_name(NAME).stat().st_mtime_ns:
                return old
    return None
