"""eo-validate."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from eo_solver import Flow, InputError, Map, System
from eo_solver._cli.common import deliver, draw, print_json, run_command
from eo_solver._cli.launch import Launch
from eo_solver._cli.own_models import errors_in_one_line
from eo_solver._cli.parser import ModelFlags, Parser
from eo_solver._core.names import flag_of
from eo_solver._files import paths
from eo_solver._models import BUILT_IN, GAMES
from eo_solver._report.curves import overlay

MAIN_JOB = ModelFlags(None, {"ns": [4.0], "lambda": [0.01]})
_MODELS = GAMES | {
    name: each for name, each in BUILT_IN.items() if issubclass(each, Flow | Map | System)
}
_FOR_GAMES = {"mode", "interval", "patterns", "samples"}
_FOR_ALL = {"copies", "replicas", "steps", "seed", "threads", "progress"}
"""Any flag that is in neither set is for continuous agents."""


def _parser() -> Parser:
    parser = Parser(
        "eo-validate",
        "Check the solver at your parameters. A minority game is compared with simulated games and "
        "the theory. For continuous agents the three methods are compared, and the step with its "
        "half. With no model flags it checks --ns 4 --lambda 0.01. It exits with 1 on a "
        "disagreement.",
        {
            "A minority game": "--ns 2 --epsilon 0.1 --plot check.png",
            "A model of your own": "--model mine.py:Competition --mu 10 --sigma 1",
        },
    )
    parser.model_flags(_MODELS, sweeps=False, own=True)
    parser.section("size")
    parser.count(
        "--copies",
        "default: 250000; online: 65536; continuous agents: 16384; with tensors: as in eo-solve",
    )
    parser.count("--replicas", "default: 16")
    text = "the last time (default: 200; online: 96; continuous agents: 40)"
    parser.time("--steps", "--time", help=text)
    parser.count("--seed", "default: 0")
    parser.section("minority games")
    parser.flag("--mode", choices=("batch", "online"), help="default: batch")
    parser.real("--interval", "online: the time between decisions (default: the limit of 0)")
    parser.count("--patterns", "two or more sizes of game (default: by cost)", nargs="+")
    parser.count("--samples", "of the largest game; the others get more (default: 96)")
    parser.section("continuous agents")
    parser.real("--dt", "the step to check, or auto (default: as in eo-solve)", word="auto")
    parser.real("--step-tolerance", "that of --dt auto")
    parser.flag("--precision", choices=("double", "single", "full"), help="default: double")
    parser.real("--every", "the time between records (default: 1)")
    parser.switch("--lyapunov", "compare the largest Lyapunov exponent too")
    parser.real("--response-from", "compare the response from this time too")
    parser.flag("--response-to", metavar="NAME", help="for a system, the constant to displace")
    parser.work_flags("draw the curves together")
    return parser


def _validate(model: Any, flags: dict[str, Any]) -> Any:
    continuous = isinstance(model, Flow | Map | System)
    if not continuous and type(model) not in GAMES.values():
        raise InputError(
            f"there is nothing to compare {model.name} with: only one method solves a two-state "
            "model of your own. To see its bias, sweep eo-solve over --copies"
        )
    if foreign := flags.keys() & _FOR_GAMES if continuous else flags.keys() - _FOR_GAMES - _FOR_ALL:
        raise InputError(f"{flag_of(min(foreign))} does not apply to the model {model.name}")
    module = "eo_solver._validation.continuous" if continuous else "gcmg_sim._validation.games"
    return import_module(module).validate(model, **flags)


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = (parser := _parser()).read(argv)
        launch.refuse_ranks()
        given = parser.take_model_flags(flags)
        as_json, flags["progress"] = flags.pop("json", False), not flags.pop("quiet", False)
        plot = paths.picture(flags.pop("plot")) if "plot" in flags else None
        with errors_in_one_line(parser.models):
            (model,) = parser.build_models(given if any(given) else MAIN_JOB)
            report = _validate(model, flags)
        deliver(
            lambda: print_json(report.as_dict()) if as_json else print(report),
            lambda: draw(plot, lambda to: overlay([*report.runs.values()], to, [*report.runs])),
        )
        return 0 if report.passed else 1

    return run_command("eo-validate", body, launch)
