"""eo-solve."""

from collections.abc import Sequence
from typing import Any

from .._methods import METHODS
from .._models import BUILT_IN
from .._solver import settings as defaults
from . import running
from .common import Parser, run_command
from .launch import Launch


def _defaults(name: str) -> str:
    return f"(default for {'; for '.join(f'{m.name}: {m.defaults[name]}' for m in METHODS)})"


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
        help="; ".join(f"{each.name} {each.purpose}" for each in METHODS)
        + f" (default: {METHODS[0].name})",
    )
    for method in METHODS:
        for name, (default, text, choices, _) in method.flags.items():
            if choices:
                text = f"{method.name}: {text} (default: {default})"
                parser.add_argument(f"--{name}", choices=choices, help=text)
            else:
                parser.real(f"--{name}", f"{method.name}, {text}", nargs="+")
    parser.count("--copies", f"copies of the agent {_defaults('copies')}", nargs="+")
    parser.count("--steps", f"the last time (default: {defaults.STEPS})")
    parser.count("--replicas", f"populations, for the error bars {_defaults('replicas')}")
    parser.add_argument(
        "--backend", choices=defaults.BACKENDS, help="numpy is a slow reference (default: auto)"
    )
    parser.window()
    parser.switch("--until-stationary", "go on beyond --steps until the series have settled")
    parser.count("--max-steps", f"the limit of --until-stationary {_defaults('max_steps')}")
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
