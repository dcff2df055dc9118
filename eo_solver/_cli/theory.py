"""eo-theory."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from .._models import GAMES, GCMG
from .._models.parameters import parameters_of
from .common import print_json, run_command
from .parser import Parser

_MEANINGS = {
    "chi": "integrated response",
    "q": "mean square of the agents' time averages",
    "phi": "fraction active",
    "f0": "fraction never active",
    "f1": "fraction always active",
    "H": "predictability",
    "H_epsilon": "what the dynamics minimises",
    "sigma2_online": "volatility of the on-line game, approximate: see eo-solve --mode online",
    "sigma2_batch_approx": "volatility of the batch game, approximate: see eo-solve",
    "activity_mean": "activities are a Gaussian of this mean",
    "activity_width": "and this width, clipped to [0, 1]",
}


def _report(model: Any) -> dict[str, Any]:
    from .. import theory

    if isinstance(model, GCMG):
        critical = {"ns_critical": theory.critical_ns(model.np)}
    else:
        critical = {"alpha_critical": theory.critical_alpha()}
    report = {"model": model.name, **parameters_of(model), **critical}
    try:
        state = theory.stationary(model)
        report |= {"ergodic": True, **dataclasses.asdict(state)}
    except theory.NonErgodic as reason:
        report |= {"ergodic": False, **dict.fromkeys(_MEANINGS), "note": str(reason)}
    return report | {"first_step": dataclasses.asdict(theory.first_step(model))}


def _text(model: Any, report: dict[str, Any]) -> str:
    from .._report.summary import describe

    lines = [describe(model.name, parameters_of(model))]
    if report["ergodic"]:
        lines += [f"  {key:20} {report[key]:<15.8g} {text}" for key, text in _MEANINGS.items()]
    else:
        lines.append(f"  {report['note']}")
    lines += [f"  {key:20} {report[key]:.8g}" for key in report if key.endswith("_critical")]
    first = ", ".join(f"{key} = {value:.5g}" for key, value in report["first_step"].items())
    return "\n".join([*lines, f"exact first step of the batch game: {first}"])


def main(argv: Sequence[str] | None = None) -> int:
    def body() -> int:
        parser = Parser(
            "eo-theory",
            "Print the stationary state at lambda = 0, the critical point and the first step.",
            {"The grand-canonical game": "--ns 2 --epsilon 0.1"},
        )
        parser.model_flags(GAMES, sweeps=True)
        parser.output_flags()
        flags = parser.read(argv)
        models = parser.build_models(parser.take_model_flags(flags))
        reports = [_report(model) for model in models]
        if "json" in flags:
            print_json(reports if len(reports) > 1 else reports[0])
        else:
            print(*map(_text, models, reports), sep="\n\n")
        return 0

    return run_command("eo-theory", body)
