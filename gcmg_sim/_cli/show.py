"""eo-show. It lives here because it reads the files of both packages."""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

import eo_solver as eo
from eo_solver import InputError
from eo_solver._cli import own_models
from eo_solver._cli.common import deliver, draw, print_json, run_command
from eo_solver._cli.parser import Parser
from eo_solver._cli.running import sweep_as_json
from eo_solver._core.names import flattened
from eo_solver._core.time_grid import TimeGrid
from eo_solver._files import paths
from eo_solver._report import sweep_table
from eo_solver._report.curves import overlay, series_of
from eo_solver._report.points import rows_of
from eo_solver._report.tables import columns_of, print_csv, write_csv

_CURVES = {"autocorrelation": "lag", "power-spectrum": "frequency", "distribution": "x"}
_CURVES["response-function"] = "lag"
"""With the name of each one's first column."""
_SURFACES = ("two-time-correlation", "two-time-response")


def _function(name: str) -> np.ufunc:
    if not (isinstance(found := vars(np).get(name), np.ufunc) and found.nin == found.nout == 1):
        raise InputError(f"--through must name a function of NumPy, such as tanh, not {name!r}")
    return found


def _package(path: Any, window: Any) -> Any:
    """The module that reads a file."""
    from eo_solver._files import reading

    simulated = reading.read(path, None, reading.header)["kind"] == "simulation"
    if simulated and window:
        raise InputError(f"--window does not apply to {path}: its burn-in has fixed its window")
    return import_module("gcmg_sim._simulate" if simulated else "eo_solver._solve")


def _columns(name: str, mean: Any, error: Any) -> dict[str, list[Any]]:
    errors = [None] * len(mean) if error is None else error.tolist()
    return {name: mean.tolist(), f"{name}_err": errors}


def _series_table(result: Any) -> dict[str, list[Any]]:
    series = (_columns(name, *values) for name, values in series_of(result).items())
    ours = {"file": [str(result.path)] * len(result.t), "t": result.t.tolist()}
    return ours | flattened(*series, ours)


def _surface_table(result: Any, name: str, of: Any, window: Any, more: Any) -> dict[str, list[Any]]:
    """It has a row for each pair of times within the window, with s up to t."""
    surfaces = {name: getattr(eo.Result, name)(result, of, **more)}
    if name == "two_time_response":
        surfaces["integrated_response"] = eo.Result.two_time_response(result, of, True)
    times = result.t
    grid = TimeGrid(times[1].item() if len(times) > 1 else 1)
    first, last = grid.window(window or (0, times[-1]), len(times) - 1)
    t, s = (first + each for each in np.tril_indices(last + 1 - first))
    table = {"file": [str(result.path)] * len(t), "t": times[t].tolist(), "s": times[s].tolist()}
    for column, (_, mean, error) in surfaces.items():
        table |= _columns(column, mean[t, s], None if error is None else error[t, s])
    return table


def _curve_table(result: Any, flags: dict[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(result, eo.Result):
        raise InputError(f"--curve is for runs of eo-solve, and {result.path} is a simulation")
    of, name = flags.get("of"), flags["curve"].replace("-", "_")
    if of:
        parts = [int(each) if re.fullmatch(r"-?[0-9]+", each) else each for each in of]
        of = parts[0] if len(parts) == 1 else tuple(parts)
    more = {key: flags[key] for key in ("bins", "through") if key in flags}
    if flags["curve"] in _SURFACES:
        return _surface_table(result, name, of, flags.get("window"), more)
    x, mean, error = getattr(eo.Result, name)(result, of, flags.get("window"), **more)
    ours = {"file": [str(result.path)] * len(x), _CURVES[flags["curve"]]: x.tolist()}
    return ours | _columns(name, mean, error)


def _rows(result: Any, flags: dict[str, Any]) -> list[dict[str, Any]]:
    columns = _curve_table(result, flags) if "curve" in flags else _series_table(result)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _export(rows: list[dict[str, Any]], table: str | None) -> None:
    if table == "-":
        print_csv(sys.stdout, columns_of(rows), rows)
    elif table:
        write_csv(table, rows)


def _print(results: list[Any], summaries: list[Any], as_json: bool) -> None:
    if as_json:
        reports = [summary.as_dict() for summary in summaries]
        print_json(reports if len(reports) > 1 else reports[0])
    else:
        texts = (
            f"{result.path}: {'complete' if result.complete else 'unfinished'}\n{summary}"
            for result, summary in zip(results, summaries, strict=True)
        )
        print(*texts, sep="\n\n")


def _show_files(flags: dict[str, Any]) -> None:
    table, window = flags.get("csv"), flags.get("window")
    results = [_package(path, window).load(path) for path in flags["files"]]
    shown = [] if "curve" in flags and table == "-" else results  # A curve makes its own summary.
    summaries = [each.summary(window) if window else each.summary() for each in shown]
    labels = [result.path.stem for result in results]
    rows = (row for each in results for row in _rows(each, flags))
    deliver(
        lambda: _export(list(rows) if table else [], table),
        lambda: None if table == "-" else _print(results, summaries, "json" in flags),
        lambda: draw(flags.get("plot"), lambda to: overlay(results, to, labels, window=window)),
    )


def _show_folder(folder: str, flags: dict[str, Any]) -> None:
    table, window = flags.get("csv"), flags.get("window")
    sweep = sweep_table.read(
        folder, lambda path: _package(path, window).load_finished(path), window
    )
    if len(sweep.failures) == len(sweep):
        raise InputError(f"no run in {folder} can be shown: {sweep[0].error}")
    show = print_json if "json" in flags else print
    deliver(
        lambda: _export(rows_of(sweep), table),
        lambda: None if table == "-" else show(sweep_as_json(sweep) if "json" in flags else sweep),
        lambda: draw(flags.get("plot"), sweep.plot),
    )


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        parser = Parser(
            "eo-show",
            "Print what files of eo-solve and gcmg-sim hold, also while they are being written.",
            {
                "Two runs in one picture": "solver.h5 game.h5 --plot both.png",
                "The table of a sweep": "grid --csv",
            },
        )
        parser.usage = "eo-show FILE... [flags]"
        parser.section("input")
        parser.flag("files", nargs="+", metavar="FILE", help="runs, or one folder of them")
        parser.window()
        text = "a model of your own, whose time scales the verdict on stationarity needs"
        parser.flag("--model", metavar=own_models.FORM, help=text)
        parser.output_flags("overlay the results")
        text = "export the series, or a folder's table (default: to stdout)"
        parser.file("--csv", text, nargs="?", const="-")
        kinds = [*_CURVES, *_SURFACES]
        text = f"export this in place of the series: {', '.join(kinds)}"
        parser.flag("--curve", choices=kinds, metavar="KIND", help=text)
        text = "the variable or the row whose curve it is (default: the first)"
        parser.flag("--of", nargs="+", metavar="NAME", help=text)
        parser.count("--bins", "the number of bins of a distribution")
        text = "a function of NumPy to apply to each value first, such as tanh"
        parser.flag("--through", metavar="NAME", help=text)
        flags = parser.read(argv)
        if "through" in flags and "response" in flags.get("curve", "response"):
            raise InputError("--through is for a --curve of the kept paths, such as a correlation")
        if "through" in flags:
            flags["through"] = _function(flags["through"])
        if "bins" in flags and flags.get("curve") != "distribution":
            raise InputError("--bins is for --curve distribution: give both")
        if "curve" in flags and "json" in flags and "csv" not in flags:
            raise InputError(
                "--curve is exported as a table: give --csv a file, or leave out --json"
            )
        if "curve" in flags:
            flags.setdefault("csv", "-")
        elif "of" in flags:
            raise InputError("--of chooses the variable of a --curve: give both")
        if "model" in flags:
            own_models.load(flags["model"])
        table = flags.get("csv")
        if table == "-" and "json" in flags:
            raise InputError("--json and --csv cannot both use standard output: give --csv a file")
        if "plot" in flags:
            paths.picture(flags["plot"])
        if not (folders := [each for each in flags["files"] if paths.as_path(each).is_dir()]):
            _show_files(flags)
        elif "curve" in flags:
            raise InputError(f"--curve is for files: give them as {folders[0]}/*.h5")
        elif len(flags["files"]) == 1:
            _show_folder(folders[0], flags)
        else:
            raise InputError(f"{folders[0]} is a folder: give one folder, or any number of files")
        return 0

    return run_command("eo-show", body)
