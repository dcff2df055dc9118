"""eo-show. It lives here because it reads the files of both packages."""

import sys
from collections.abc import Sequence
from typing import Any

from eo_solver import InputError
from eo_solver._cli.common import Parser, deliver, draw, print_json, run_command
from eo_solver._report.curves import overlay, series_of
from eo_solver._report.tables import columns_of, print_csv, write_csv
from eo_solver._runtime import paths


def _load(path: str, window: Any) -> Any:
    import eo_solver
    import gcmg_sim
    from eo_solver._runtime import reading

    simulated = reading.read(path, None, reading.header)["kind"] == "simulation"
    if simulated and window:
        raise InputError(f"--window does not apply to {path}: its burn-in has fixed its window")
    return gcmg_sim.load(path) if simulated else eo_solver.load(path)


def _rows(result: Any) -> list[dict[str, Any]]:
    columns = {"t": result.t.tolist()}
    for name, (mean, error) in series_of(result).items():
        columns[name] = mean.tolist()
        columns[f"{name}_err"] = [None] * len(mean) if error is None else error.tolist()
    values = zip(*columns.values(), strict=True)
    return [{"file": str(result.path), **dict(zip(columns, row, strict=True))} for row in values]


def _export(results: list[Any], table: str | None) -> None:
    rows = [row for result in results for row in _rows(result)] if table else []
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


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        parser = Parser(
            "eo-show",
            "Print what files of eo-solve and gcmg-sim hold, also while they are being written.",
            "solver.h5 game.h5 --plot both.png",
        )
        parser.add_argument("files", nargs="+", metavar="FILE")
        parser.file("--csv", "export the time series (default: to stdout)", nargs="?", const="-")
        parser.file("--plot", "overlay the results (.png, .pdf or .svg)")
        parser.window()
        flags = parser.read(argv)
        table = flags.get("csv")
        if table == "-" and "json" in flags:
            raise InputError("--json and --csv cannot both use standard output: give --csv a file")
        if "plot" in flags:
            paths.picture(flags["plot"])
        window = flags.get("window")
        results = [_load(path, window) for path in flags["files"]]
        summaries = [each.summary(window) if window else each.summary() for each in results]

        labels = [result.path.stem for result in results]
        deliver(
            lambda: _export(results, table),
            lambda: None if table == "-" else _print(results, summaries, "json" in flags),
            lambda: draw(flags.get("plot"), lambda to: overlay(results, to, labels, window=window)),
        )
        return 0

    return run_command("eo-show", body)
