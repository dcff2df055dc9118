"""eo-solve."""

from collections.abc import Callable, Sequence
from typing import Any

from .._methods import METHODS
from .._models import BUILT_IN
from .._report.sweeps import SWEEPABLE
from .._solver import settings as defaults
from . import numbers, running
from .common import Parser, run_command
from .launch import Launch


def _for_each_method(text: Callable[[Any], str]) -> str:
    families = dict.fromkeys(each.family for each in METHODS)
    return ". ".join(
        f"For {family} agents: {'; '.join(map(text, METHODS.of_family(family)))}"
        for family in families
    )


def _with_defaults(meaning: str, name: str) -> str:
    return f"{meaning}. {_for_each_method(lambda each: f'{each.name} takes {each.defaults[name]}')}"


def _parser() -> Parser:
    parser = Parser(
        "eo-solve",
        "Solve the effective dynamics of infinitely many agents.",
        "--lambda 0.01 --ns 4",
    )
    parser.model_flags(BUILT_IN, sweeps=True)
    parser.add_argument(
        "--method",
        choices=list(dict.fromkeys(each.name for each in METHODS)),
        help=_for_each_method(lambda each: f"{each.name} {each.purpose}")
        + ". The first is the default",
    )
    for name, (default, text, choices, _) in METHODS.flags.items():
        if choices:
            parser.add_argument(f"--{name}", choices=choices, help=f"{text} (default: {default})")
        else:
            parser.real(f"--{name}", text, nargs="+" if name in SWEEPABLE else None)
    parser.count("--copies", _with_defaults("copies of the agent", "copies"), nargs="+")
    text = f"the last time (default: {defaults.STEPS})"
    parser.add_argument("--steps", "--time", type=numbers.time, metavar="T", help=text)
    parser.count("--replicas", _with_defaults("populations, for the error bars", "replicas"))
    parser.add_argument(
        "--backend", choices=defaults.BACKENDS, help="numpy is a slow reference (default: auto)"
    )
    parser.window()
    parser.switch("--until-stationary", "go on beyond --steps until the series have settled")
    text = _with_defaults("the limit of --until-stationary", "max_steps")
    parser.add_argument("--max-steps", type=numbers.time, metavar="T", help=text)
    parser.real("--tolerance", "add replicas until the relative error is this, such as 0.001")
    parser.count("--max-replicas", f"the limit of --tolerance (default: {defaults.MAX_REPLICAS})")
    running.add_run_flags(parser)
    return parser


def _name_parts(model: Any, flags: dict[str, Any]) -> dict[str, Any]:
    method = METHODS.choose(model, flags.get("method"), flags)
    copies = method.defaults["copies"]
    return {
        "M": flags.get("copies", copies if isinstance(copies, int) else "auto"),
        "T": "auto" if "until_stationary" in flags else flags.get("steps", defaults.STEPS),
        "R": "auto" if "tolerance" in flags else flags.get("replicas", method.defaults["replicas"]),
        "seed": flags.get("seed", 0),
        **method.name_parts(flags),
    }


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = _parser().read(argv)
        launch.connect()
        from .._solve import resume, solve, sweep

        program = running.Program("eo-solve", solve, resume, sweep, BUILT_IN, _name_parts)
        return running.run(program, flags | {"comm": launch.comm})

    return run_command("eo-solve", body, launch)
