"""The solver's tests of a window, applied to the bins of a simulation after its burn-in."""

import math

from eo_solver._core import advice
from eo_solver._core.arrays import Array
from eo_solver._core.notes import Note
from eo_solver._core.time_grid import TimeGrid
from eo_solver._models.base import TimeScales, time_scales
from eo_solver._models.minority import online_time_scales
from eo_solver._statistics.verdict import FEW_DECISIONS, NOT_IN_THE_ERRORS, PLATEAU, Evidence

from .._games.settings import GameSettings, default_burn_in
from .measures import Measures


def _scales(settings: GameSettings) -> TimeScales:
    """They count steps. The model's own say nothing of agents with other parameters or starts."""
    hold = settings.update_every
    if settings.y0_spread or not (settings.agent_lam is None and settings.agent_epsilon is None):
        return TimeScales(hold=hold)
    scales = (time_scales if settings.batch else online_time_scales)(settings.model)
    steps_a_time = 1 if settings.batch else settings.patterns
    return TimeScales(0, scales.transient * steps_a_time, scales.plateau, hold)


class GameJudgement:
    def __init__(self, run: Measures) -> None:
        self._run, self._scales, width = run, _scales(run.settings), run.bin_width
        bins = max((run.steps + 1) // width, 1)  # The last one may be partly filled.
        series = {name: each[:, :bins] for name, each in run.series.items()}
        evidence = Evidence(series, TimeScales(hold=self._scales.hold), grid=TimeGrid(width))
        last = evidence.grid.time(bins - 1)
        self._window = evidence.window((min(run.settings.burn_in + 1, last), last))
        self.verdict = evidence.verdict(self._window)
        self.period = self._window.period if width == 1 else 1
        """It counts steps. Bins of several steps hide the short cycles."""
        settings = run.settings
        default = default_burn_in(settings.mode, settings.patterns, settings.steps)
        self._cut = run.measured % self.period
        self._mended = bool(self._cut) and settings.burn_in == default

    def in_whole_cycles(self) -> dict[str, Array]:
        """The samples' means of the series, if the default burn-in has cut a cycle, or if no
        whole period fits them."""
        if not (self._mended or self._window.is_smooth):
            return {}
        window, settings = self._window.in_whole_cycles, self._run.settings
        means = {name: window.means(each) for name, each in self._run.series.items()}
        if settings.players.slots == 1:
            means["n_act"] = means["phi"] * settings.players.agents / settings.patterns
        return means

    def cycle_note(self) -> Note | None:
        if self._window.swings:
            means = "weighted smoothly" if self._window.is_smooth else "of too few cycles"
            period = self._window.cycle * self._run.bin_width
            text = (
                f"the series oscillate with a period of {period:.4g}, and their means are {means}"
            )
            return Note(text, "oscillation" if self._window.is_smooth else "cycle")
        if not self._cut:
            return None
        burn_in, harm = self._window.in_whole_cycles.first - 1, NOT_IN_THE_ERRORS
        if self._mended:
            harm = f"so the means of the series begin at t = {burn_in + 1}, but the others cannot"
        return Note(
            f"the measured steps cut a cycle of {self.period}, {harm}. For whole cycles, start "
            f"again with {advice.options(burn_in=burn_in)}",
            "cycle",
        )

    def time_note(self) -> Note | None:
        run, scales = self._run, self._scales
        if scales.hold > 1 and run.measured < 2 * scales.hold:
            longer = advice.options(burn_in=24 * scales.hold, steps=96 * scales.hold)
            return Note(
                f"the measured steps span {FEW_DECISIONS}. Start again with {longer}", "drift"
            )
        if self.verdict.moving:
            longer = advice.options(burn_in=run.steps, steps=2 * run.steps)
            text = f"{self.verdict.note()}. Start again with a longer burn-in: {longer}"
            return Note(text, "drift")
        if scales.plateau and run.settings.burn_in + 1 < scales.transient:
            end = math.ceil(scales.transient)
            longer = advice.options(burn_in=2 * end, steps=4 * end)
            return Note(f"the measured steps {PLATEAU} {end}. Start again with {longer}", "drift")
        return self.verdict.creep_note()
