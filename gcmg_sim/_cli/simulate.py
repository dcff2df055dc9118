"""gcmg-sim."""

from collections.abc import Sequence
from typing import Any

from eo_solver import InputError
from eo_solver._cli import numbers, running
from eo_solver._cli.common import Parser, run_command
from eo_solver._cli.launch import Launch

from .._games import settings as defaults
from .._games.players import GAMES


def _parser() -> Parser:
    parser = Parser(
        "gcmg-sim",
        "Simulate a finite minority game, agent by agent.",
        "--mode batch --patterns 1000 --ns 4 --lambda 0.01",
    )
    parser.model_flags(GAMES, sweeps=True)
    parser.add_argument("--mode", choices=defaults.MODES, help="default: online")
    parser.count("--patterns", "the number of patterns (required)", metavar="P")
    parser.count(
        "--steps",
        f"the last time, burn-in included (default: 1000 P; batch {defaults.BATCH_STEPS})",
    )
    parser.count(
        "--burn-in", "measure after this time (default: 200 P, at most half; batch three quarters)"
    )
    parser.count("--samples", f"independent games (default: {defaults.SAMPLES})")
    parser.count("--update-every", "on-line: agents decide every T steps (default: 1)", metavar="T")
    parser.add_argument("--history", choices=defaults.HISTORIES, help="on-line (default: random)")
    parser.count("--strategies", "mg: the strategies of each agent (default: 2)")
    parser.add_argument(
        "--y0-spread", type=numbers.real, metavar="X", help="the width of random initial scores"
    )
    parser.switch("--series", "keep every return and pattern in the file")
    parser.count("--max-lag", f"of the autocorrelation of |A| (default: {defaults.MAX_LAG})")
    running.add_run_flags(parser)
    return parser


def _name_parts(model: Any, flags: dict[str, Any]) -> dict[str, Any]:
    optional = [key for key in defaults.SCALARS if key in flags and key not in ("mode", "patterns")]
    parts = {"": flags.get("mode", "online"), "P": flags["patterns"]}
    return parts | {key: flags[key] for key in optional}


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = _parser().read(argv)
        launch.refuse_ranks()
        if "patterns" not in flags and "resume" not in flags:
            raise InputError("--patterns is required: it sets the size of the game")
        from .._simulate import resume, simulate, sweep

        return running.run(
            running.Program("gcmg-sim", simulate, resume, sweep, GAMES, _name_parts), flags
        )

    return run_command("gcmg-sim", body, launch)
