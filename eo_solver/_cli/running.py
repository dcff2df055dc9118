"""What `eo-solve` and `gcmg-sim` share: one run, a resumed run or a sweep, and the printing."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._runtime import console, paths
from .._runtime.errors import InputError
from .._runtime.job import CHECKPOINT_EVERY
from .._runtime.mpi import world_of
from .._runtime.parameters import OPTIONAL, option, parameters_of, rebuild
from .common import Models, Parser, build_models, deliver, draw, print_json, take_model_flags

_RUNS = Path("runs")


class Engine(NamedTuple):
    run: Callable[..., Any]
    resume: Callable[..., Any]
    sweep: Callable[..., Any]
    models: Models
    name_parts: Callable[[dict[str, Any]], dict[str, Any]]
    """The settings that go into a default file name."""


def add_run_flags(parser: Parser) -> None:
    parser.count("--seed", "the seed of all random numbers (default: 0)")
    parser.count("--threads", "default: the CPUs allotted to this process")
    parser.file("--out", "result and checkpoint; a folder for a sweep (default: under runs/)")
    parser.file("--resume", "finish or extend the run in this file")
    text = f"the time between saves (default: {CHECKPOINT_EVERY:g})"
    parser.real("--checkpoint-every", text, "SECONDS")
    parser.switch("--overwrite", "replace whatever the output file holds")
    parser.file("--plot", "draw the result (.png, .pdf or .svg)")
    parser.switch("--quiet", "show no progress")
    parser.launcher_flag()


def _check_against_file(path: str, given: dict[str, Any]) -> None:
    """Model flags beside --resume must agree with the file."""
    from .._runtime import files, reading

    header = reading.read(path, None, reading.header)
    if model := rebuild(header["model"], header["parameters"]):
        header |= {name: option(model, name) for name in OPTIONAL if hasattr(model, name)}
    for key, values in given.items():
        if key not in header:
            raise InputError(f"--{key} does not apply to the model {header['model']} in {path}")
        for value in values if isinstance(values, list) else [values]:
            files.refuse_differences(Path(path), header, {key: value})


def run(engine: Engine, flags: dict[str, Any]) -> int:
    world = world_of(flags.get("comm"))
    as_json, plot = flags.pop("json", False), flags.pop("plot", None)
    flags["progress"] = not flags.pop("quiet", False)
    given = take_model_flags(flags, engine.models)
    if plot is not None:
        world.on_root(lambda: paths.picture(plot))
        if "out" in flags and Path(plot).resolve() == Path(flags["out"]).resolve():
            raise InputError("--plot and --out name the same file")

    if "resume" in flags:
        path = flags.pop("resume")
        world.on_root(lambda: _check_against_file(path, given))
        outcome, report = engine.resume(path, **flags), _report_run
    elif len(models := build_models(given, engine.models)) > 1:
        name = paths.file_in(_RUNS, f"sweep_{models[0].name}", engine.name_parts(flags))
        flags.setdefault("out", name.with_suffix(""))
        outcome, report = engine.sweep(models, **flags), _report_sweep
    else:
        name = paths.file_in(
            _RUNS, models[0].name, parameters_of(models[0]) | engine.name_parts(flags)
        )
        flags.setdefault("out", name)
        outcome, report = engine.run(models[0], **flags), _report_run

    def finish() -> int:
        deliver(lambda: report(outcome, as_json), lambda: draw(plot, outcome.plot))
        return 1 if report is _report_sweep and outcome.failures else 0

    with world.guard():
        return world.on_root(finish)


def _report_run(outcome: Any, as_json: bool) -> None:
    if as_json:
        summary = outcome.summary()
        print_json(summary.as_dict())
        for note in summary.notes:
            console.say(f"note: {note}")
    else:
        print(f"{outcome.summary()}\nfile: {outcome.path}")


def _report_sweep(outcome: Any, as_json: bool) -> None:
    if as_json:
        models = [point.model for point in outcome]
        print_json(
            [
                summary.as_dict()
                if error is None
                else {
                    "model": model.name,
                    "parameters": parameters_of(model, models),
                    "error": str(error),
                }
                for model, _, summary, error in outcome
            ]
        )
    else:
        summaries = [str(point.summary) for point in outcome if point.error is None]
        print(*summaries, f"table: {outcome[0].path.with_name('summary.csv')}", sep="\n\n")
