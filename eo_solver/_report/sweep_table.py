"""summary.csv, which has a row for every run in a sweep's folder, whichever job made it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from .._runtime.errors import InputError, RunError
from .._runtime.lock import WriterLock
from .._runtime.parameters import OPTIONAL
from .curves import Curves
from .summary import Estimate, Summary
from .tables import read_csv, write_csv

NAME = "summary.csv"
_PATIENCE = 600.0
"""The seconds to wait for other jobs that are writing the table."""
Row = dict[str, Any]


def row_of(summary: Summary, path: Path) -> Row:
    info = summary.info
    row = {"model": info["model"], **info["parameters"]}
    for name, value in summary.items():
        row |= {name: value.mean, f"{name}_err": value.stderr}
    row |= {key: info[key] for key in ("steps", "drifting", "stationary") if key in info}
    status = "ok" if info["complete"] else "unfinished"
    row |= {"status": status, "file": path.name, "notes": "; ".join(summary.notes)}
    row |= {key: info[key] for key in ("replicas", "samples", "tolerance_met") if key in info}
    for name in summary:
        row[f"{name}_low"], row[f"{name}_high"] = summary.interval(name) or (None, None)
    return row


def measured(row: Row) -> dict[str, Estimate]:
    names = (name for name in row if f"{name}_err" in row and row[name] is not None)
    return {name: Estimate(row[name], row[f"{name}_err"]) for name in names}


def update(folder: Path, own: Sequence[Row], load: Callable[[Path], Curves]) -> list[Row]:
    """Write the table, with these rows and one for each other run. Old rows keep their places."""
    table = folder / NAME
    with closing(WriterLock(table, _PATIENCE)):
        old: dict[str, Row] = {}
        with suppress(OSError, ValueError, KeyError):  # Any row can be made again.
            old = {str(row["file"]): row for row in read_csv(table)}
        rows = {row["file"]: row for row in own}
        for path in sorted(folder.glob("*.h5")):
            if path.name not in rows and (row := _other_row(path, old, load)):
                rows[path.name] = row
        ordered = [rows[name] for name in old | rows if name in rows]
        for name in OPTIONAL:  # A run leaves it out if it is 0.
            models = {row.get("model") for row in ordered if row.get(name)}
            for row in ordered:
                if row.get("model") in models and row.get(name) is None:
                    row[name] = 0.0
        write_csv(table, ordered)
    return ordered


def _other_row(path: Path, old: Mapping[str, Row], load: Callable[[Path], Curves]) -> Row | None:
    row = old.get(path.name)
    with suppress(OSError):  # Reading every run again would take long in a large folder.
        unchanged = path.stat().st_mtime_ns < path.with_name(NAME).stat().st_mtime_ns
        if row and row.get("status") == "ok" and unchanged:
            return row
    try:
        return row_of(load(path).summary(), path)
    except (InputError, RunError) as error:  # Perhaps the other engine's, which has its own row.
        return row or {"status": "not read", "file": path.name, "notes": str(error)}
