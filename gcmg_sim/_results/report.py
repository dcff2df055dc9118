"""The summary of a simulation, with what to beware of."""

from pathlib import Path
from typing import Any

import numpy as np

from eo_solver._core import advice
from eo_solver._core.arrays import Array
from eo_solver._core.notes import Note
from eo_solver._files.paths import for_shell
from eo_solver._models.base import Label, labels_of
from eo_solver._models.parameters import parameters_of
from eo_solver._report.summary import Summary, describe
from eo_solver._statistics.estimates import Estimate, estimate
from eo_solver._statistics.groups import groups_note

from . import facts
from .judgement import GameJudgement
from .measures import Measures

_ALWAYS = ("sigma2", "H", "phi", "n_act", "phi0", "phi1")
_LABELS = {
    "kurtosis": Label("of the returns; 3 for a Gaussian"),
    "tail_exponent": Label("beta in P(A) ~ |A|^-beta"),
    "clustering_exponent": Label("gamma in the autocorrelation of |A| ~ lag^-gamma"),
}
_BURST = 5.0
_HEAVY = 4.0
"""The kurtosis from which the returns have a heavy tail, whose fits are worth a note."""
Fits = dict[str, facts.Fit | None]


def _by_sample(run: Measures) -> dict[str, Array]:
    people, activity = run.settings.players, run.activity()
    squares = facts.moment(run.counts, 2)
    sums, visits = run.stack("by_pattern").transpose(1, 0, 2)
    # Weighted by the visits, which real histories do not spread evenly.
    persistent = (np.square(sums.astype(float)) / np.maximum(visits, 1)).sum(1) / visits.sum(1)
    values = {
        "sigma2": squares / people.unit,
        "H": persistent / people.unit,
        "phi": activity.mean(axis=1),
        "phi0": (activity == 0).mean(axis=1),
        "phi1": (activity == 1).mean(axis=1),
    }
    if people.slots == 1:
        values["n_act"] = activity.sum(axis=1) / run.settings.patterns
    if squares.all():
        values["kurtosis"] = facts.moment(run.counts, 4) / squares**2
    return values


def _add_fits(fits: Fits, values: Any, info: dict[str, Any], notes: list[Note]) -> None:
    for name, fit in fits.items():
        variable = "|A|" if name == "tail" else "lags"
        if fit:
            values[f"{name}_exponent"] = Estimate(fit.exponent, fit.stderr)
            info[f"{name}_fit"] = {"range": [fit.first, fit.last], "power_law": fit.power_law}
        if fit and "kurtosis" in values and values["kurtosis"].mean > _HEAVY:
            verdict = "" if fit.power_law else ", where an exponential fits better than a power"
            notes.append(
                Note(
                    f"the {name} exponent is fitted on {variable} {fit.first} to "
                    f"{fit.last}{verdict}",
                    "fit",
                )
            )


def _burst_note(run: Measures, mean: float) -> Note | None:
    """If σ² is several times its late level on both sides of the end of the burn-in.

    Such a burst can be too short to count as a drift, and still make up most of the kurtosis.
    """
    curve, width, burn_in = run.series["sigma2"].mean(axis=0), run.bin_width, run.settings.burn_in
    edges = np.minimum(width * np.arange(len(curve) + 1), run.steps + 1).clip(burn_in + 1)
    lengths, first = np.diff(edges), (burn_in + 1) // width
    high = _BURST * curve[3 * len(curve) // 4 :].mean()
    if min(curve[int(share * first) : first + 1].mean() for share in (0.5, 0.95)) <= high:
        return None
    sums = curve * lengths
    sums[first] = mean * run.measured - sums[first + 1 :].sum()  # It straddles the burn-in's end.
    excess = np.cumsum((sums - high * lengths)[first:])
    last = first + int(excess.argmax())
    if excess.max() <= 0 or last >= len(curve) - 1:
        return None
    after, end = sums[last + 1 :].sum() / lengths[last + 1 :].sum(), int(edges[last + 1])
    longer = advice.options(burn_in=2 * end, steps=4 * end if run.steps < 4 * end else None)
    return Note(
        f"the start-up burst is in the averages: it lasts until about t = {end}, and sigma2 is "
        f"{after:.3g} after it. Start again with {longer}",
        "drift",
    )


def _cautions(
    run: Measures, judged: GameJudgement, values: dict[str, Estimate], info: dict[str, Any]
) -> list[Note]:
    notes = []
    visits = run.measured * run.settings.returns_per_step / run.settings.patterns
    info["H_bias"] = bias = values["sigma2"].mean / max(visits, 1)
    if bias > max(values["H"].stderr or 0, 0.001 * values["H"].mean):
        notes.append(
            Note(
                f"H is not corrected for its upward bias, of about sigma2/visits = {bias:.2g} or "
                "less",
                "bias",
            )
        )
    burst = _burst_note(run, values["sigma2"].mean)
    info["drifting"] = bool(judged.verdict.moving or burst)
    info |= {"period": judged.period, "still_to_come": judged.verdict.amounts()}
    return [*notes, *filter(None, (burst, judged.time_note(), judged.cycle_note()))]


def summarise(run: Measures, fits: Fits, path: Path | None) -> Summary:
    settings, people = run.settings, run.settings.players
    parameters = parameters_of(settings.model)
    info = {"model": settings.model.name, "parameters": parameters, **settings.scalars()}
    info |= {"steps": run.steps, "samples": len(run.records), "complete": run.complete}
    info |= {"agents": people.agents, "producers": people.producers}
    info["file"] = path and str(path)
    values: dict[str, Estimate] = {}
    by_sample: dict[str, Array] = {}
    notes = []
    if not run.complete:
        command = f"gcmg-sim --resume {for_shell(str(path))}"
        notes.append(
            Note(
                f"unfinished: {settings.samples} samples of {settings.steps} steps are planned. "
                "To finish: "
                f"{command if advice.is_for_shell() else f'gcmg_sim.resume({str(path)!r})'}",
                "unfinished",
            )
        )
    if run.measured:
        judged = GameJudgement(run)
        by_sample = _by_sample(run) | judged.in_whole_cycles()
        values = {name: estimate(each) for name, each in by_sample.items()}
        notes += _cautions(run, judged, values, info)
        series = {name: by_sample[name] for name in run.series}
        notes += filter(None, [groups_note(series, 2 / people.agents, "samples")])
        _add_fits(fits, values, info, notes)
    if people.rounding > 0.005:
        text = f"whole numbers of agents differ from the parameters by {people.rounding:.1%}"
        notes.append(Note(text, "agents"))
    if settings.agent_lam is not None or settings.agent_epsilon is not None:
        text = "lambda or epsilon differs from agent to agent, in place of the value above"
        notes.append(Note(text, "agents"))
    if len(run.records) == 1:
        notes.append(Note("one sample gives no error bars", "one_replica"))
    heading = (
        f"{describe(settings.model.name, parameters)}\n"
        f"{settings.mode} game, P = {settings.patterns}, N = {people.total}, "
        f"{len(run.records)} samples, seed {settings.seed}; "
    )
    span = f"averages over t = {settings.burn_in + 1} to {run.steps}"
    heading += span if run.measured else f"in the burn-in, at t = {run.steps}"
    return Summary(
        heading, values, info, notes, _ALWAYS, by_sample, labels_of(settings.model) | _LABELS
    )
