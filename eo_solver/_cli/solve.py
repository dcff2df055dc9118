"""eo-solve."""

from collections.abc import Sequence
from typing import Any

from .._models import BUILT_IN
from .._solver import settings as defaults
from . import running
from .common import Parser, run_command
from .launch import Launch


def _parser() -> Parser:
    parser = Parser(
        "eo-solve",
        "Solve the effective dynamics of infinitely many agents.",
        "--lambda 0.01 --ns 4",
    )
    parser.model_flags(BUILT_IN, sweeps=True)
    parser.add_argument(
        "--method",
        choices=defaults.METHODS,
        help="eo (the default) gives C, G and L; spectral has a cost that is linear in time",
    )
    parser.mode_flags(nargs="+")
    parser.count(
        "--copies",
        f"copies of the agent (default: {defaults.COPIES}; spectral: a power of two, by the model)",
        nargs="+",
    )
    parser.count("--steps", f"the last time (default: {defaults.STEPS})")
    parser.count(
        "--replicas",
        f"populations, for the error bars (default: {defaults.REPLICAS}; "
        f"spectral: {defaults.SPECTRAL_REPLICAS})",
    )
    parser.add_argument(
        "--estimator",
        choices=defaults.ESTIMATORS,
        help="eo: plain is the paper's (default: matched)",
    )
    parser.add_argument(
        "--backend", choices=defaults.BACKENDS, help="numpy is a slow reference (default: auto)"
    )
    parser.window()
    parser.switch("--until-stationary", "go on beyond --steps until the series have settled")
    parser.count(
        "--max-steps",
        f"the limit of --until-stationary (default: {defaults.MAX_STEPS}, if the copies allow; "
        f"spectral: {defaults.SPECTRAL_MAX_STEPS})",
    )
    parser.real("--tolerance", "add replicas until the relative error is this, such as 0.001")
    parser.count("--max-replicas", f"the limit of --tolerance (default: {defaults.MAX_REPLICAS})")
    running.add_run_flags(parser)
    return parser


def _name_parts(flags: dict[str, Any]) -> dict[str, Any]:
    online = flags.get("mode") == "online"
    spectral = online or flags.get("method") == "spectral"
    parts = {
        "M": flags.get("copies", "auto" if spectral else defaults.COPIES),
        "T": "auto" if "until_stationary" in flags else flags.get("steps", defaults.STEPS),
        "R": flags.get("replicas", defaults.SPECTRAL_REPLICAS if spectral else defaults.REPLICAS),
        "seed": flags.get("seed", 0),
        "": "online" if online else "spectral" if spectral else flags.get("estimator", "matched"),
    }
    if "tolerance" in flags:
        parts["R"] = "auto"
    return parts | {key: flags[key] for key in ("interval",) if key in flags}


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = _parser().read(argv)
        launch.connect()
        from .._solve import resume, solve, sweep

        program = running.Program("eo-solve", solve, resume, sweep, BUILT_IN, _name_parts)
        return running.run(program, flags | {"comm": launch.comm})

    return run_command("eo-solve", body, launch)
