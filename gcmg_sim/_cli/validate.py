"""eo-validate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from eo_solver._cli.common import (
    Parser,
    build_models,
    deliver,
    draw,
    print_json,
    run_command,
    take_model_flags,
)
from eo_solver._cli.launch import Launch
from eo_solver._files import paths
from eo_solver._report.curves import overlay

from .._games.players import GAMES

if TYPE_CHECKING:
    from .._validation.validate import Validation

MAIN_JOB = {"ns": [4.0], "lambda": [0.01]}


def _parser() -> Parser:
    parser = Parser(
        "eo-validate",
        "Compare the solver's two methods, their back ends, the simulated game and the theory. "
        "With no model flags, it checks --ns 4 --lambda 0.01. It exits with 1 on a disagreement.",
        "--ns 2 --epsilon 0.1 --plot check.png",
    )
    parser.model_flags(GAMES, sweeps=False)
    parser.add_argument("--mode", choices=("batch", "online"), help="default: batch")
    parser.real("--interval", "online: the time between decisions (default: the limit of 0)")
    parser.count("--copies", "of each method (default: 250000; online: 65536)")
    parser.count("--replicas", "of each method (default: 16)")
    parser.count("--steps", "the last time (default: 200; online: 96)")
    parser.count("--patterns", "two or more sizes of game (default: by cost)", nargs="+")
    parser.count("--samples", "of the largest game; the others get more (default: 96)")
    parser.count("--seed", "default: 0")
    parser.count("--threads", "default: the CPUs allotted to this process")
    parser.file("--plot", "draw the curves together (.png, .pdf or .svg)")
    parser.switch("--quiet", "show no progress")
    parser.launcher_flag()
    return parser


def _as_dict(report: "Validation") -> dict[str, Any]:
    checks = [
        check._asdict()
        | {"solver": check.solver._asdict(), "other": check.other._asdict()}
        | {"deviation": check.deviation, "limit": check.limit, "passed": check.passed}
        for check in report.checks
    ]
    info = report.results[0].summary().info
    return {
        "passed": report.passed,
        **{key: info[key] for key in ("model", "parameters", "mode", "interval")},
        "patterns": [game.patterns for game in report.games],
        "backends": report.backends,
        "checks": checks,
        "skipped": report.skipped,
    }


def _as_text(report: "Validation") -> str:
    from eo_solver._report.summary import describe

    info = report.results[0].summary().info
    layout = "{:8} {:10} {:7} {:>8}  {:22} {:22} {:>9} {:>6} {:>5} {}"
    sizes = ", ".join(str(game.patterns) for game in report.games)
    lines = [
        describe(info["model"], info["parameters"]),
        f"{info['mode']} games of P = {sizes}, extrapolated in 1/P. "
        "z: the difference in standard errors",
        layout.format(
            "method", "against", "", "t", "solver", "other", "allowance", "z", "limit", ""
        ),
    ]
    for check in report.checks:
        times = "-".join(map(str, dict.fromkeys(check.window)))
        values = (str(check.solver), str(check.other), f"{check.allowance:.2g}")
        verdict = (
            f"{check.deviation:+.1f}",
            f"{check.limit:.1f}",
            "DISAGREES" * (not check.passed),
        )
        what = (check.method, check.against, check.quantity, times)
        lines.append(layout.format(*what, *values, *verdict))
    for name, same in report.backends.items():
        verdict_text = "equals the NumPy reference bit for bit" if same else "DISAGREES with NumPy"
        lines.append(f"back end {name}: {verdict_text}")
    lines += [f"not checked: {reason}" for reason in report.skipped]
    lines.append("PASSED: every |z| is within its limit" if report.passed else "FAILED")
    return "\n".join(line.rstrip() for line in lines)


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = _parser().read(argv)
        launch.refuse_ranks()
        (model,) = build_models(take_model_flags(flags, GAMES) or MAIN_JOB, GAMES)
        as_json, quiet = flags.pop("json", False), flags.pop("quiet", False)
        plot = paths.picture(flags.pop("plot")) if "plot" in flags else None
        from .._validation.validate import validate

        report = validate(model, progress=not quiet, **flags)
        runs = [*report.results, *report.games]
        labels = [each.method for each in report.results]
        labels += [f"game, P = {game.patterns}" for game in report.games]
        deliver(
            lambda: print_json(_as_dict(report)) if as_json else print(_as_text(report)),
            lambda: draw(plot, lambda to: overlay(runs, to, labels)),
        )
        return 0 if report.passed else 1

    return run_command("eo-validate", body, launch)
