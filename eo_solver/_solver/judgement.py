"""What a summary says of its window: the verdicts, and the notes that explain them."""

from collections.abc import Callable, Mapping
from typing import Any

from .._core import advice
from .._core.arrays import Array
from .._core.notes import Note
from .._statistics import groups
from .._statistics.drift import is_dying
from .._statistics.verdict import FEW_DECISIONS, NOT_IN_THE_ERRORS, PLATEAU, Evidence, Window
from . import tolerance
from .settings import Settings

_FEWEST_CYCLES = 3
"""A period that the run holds less often, up to the window's end, is too unsure to be named."""


class Judgement:
    """Every verdict is of the window that is reported, so none can contradict another."""

    def __init__(
        self, evidence: Evidence, window: Window, settings: Settings, complete: bool, known: bool
    ) -> None:
        """If the model is not `known`, neither are its time scales."""
        self._evidence, self._window, self._settings = evidence, window, settings
        self._complete, self._default = complete, evidence.window()
        self.verdict = evidence.verdict(window)
        self._settled = evidence.is_stationary() if settings.max_record and known else None
        self._need = tolerance.need(evidence, window, settings) if settings.tolerance else None

    def info(self) -> dict[str, Any]:
        evidence, window = self._evidence, self._window
        period = evidence.grid.time(window.period)
        if window.swings:
            period = float(f"{window.cycle * evidence.grid.spacing:.4g}")
        info = {"period": period, "still_to_come": self.verdict.amounts()}
        if self._settled is not None:
            fit = window[:3] == self._default[:3] or not self._fault(window)
            info["stationary"] = self._complete and self._settled and fit
        if self._need:
            met = self._complete and self._need.replicas <= evidence.replicas
            info |= {"tolerance": self._settings.tolerance, "tolerance_met": met}
        return info

    def _fault(self, window: Window, suspicious: bool = False) -> str:
        """Why the window does not show a stationary state, if it does not."""
        evidence, scales = self._evidence, self._evidence.scales
        known = window is self._window and not suspicious
        verdict = self.verdict if known else evidence.verdict(window, suspicious)
        if evidence.between_decisions(window):
            start = ", and shows only the start" if evidence.times(window)[1] <= scales.hold else ""
            return f"the window spans {FEW_DECISIONS}{start}"
        if verdict.cut and not verdict.growing:
            moves = " and ".join(f"{name} by {leak:.1g}" for name, leak in verdict.cut.items())
            cycle = window.swings[next(iter(verdict.cut))].worst_period(window.length)
            if window.last < cycle * _FEWEST_CYCLES:
                return f"the window is short beside a slow swing, which can move {moves}"
            return (
                f"the window holds only {window.length / cycle:.2g} cycles of the period "
                f"{cycle * evidence.grid.spacing:.4g}, which can move {moves}"
            )
        if verdict.moving:
            return verdict.note()
        if evidence.on_a_plateau(window):
            return f"the window {PLATEAU} {scales.transient:.0f}"
        if self._settled and evidence.in_transient(window):
            return f"the window begins in the transient, before t = {scales.transient:.4g}"
        return ""

    def time_notes(
        self, going_on: Callable[..., str], alternative: str, has_long_steps: bool
    ) -> list[Note]:
        """Notes on a finished run. `going_on` words a command, and `alternative` ends advice."""
        evidence, default, notes = self._evidence, self._default, []
        time = evidence.grid.time
        least, limit = evidence.earliest_end, self._settings.max_record or 0
        if self._settled is False and evidence.last_record < limit:
            notes.append(f"not stationary yet. To go on: {going_on(until_stationary=True)}")
        elif self._settled is False:
            why = f": it takes {time(least)} to outlast the model's start and its memory"
            if least <= evidence.last_record:
                doubt = "" if self._fault(default) else self._fault(default, suspicious=True)
                why = doubt and f", by its stricter test: {doubt}"
            notes.append(
                f"not stationary by the limit of {evidence.grid.length(limit)}{why}. "
                f"Raise «max_steps»"
            )
        if not notes and (beat := self._beat_note()):
            return [beat]
        if (fault := self._fault(self._window)) and not self._fault(default):
            later = advice.options(window=evidence.times(default))
            notes, alternative = [*notes, f"{fault}. The last quarter is free of that: {later}"], ""
        elif fault:
            too_early = evidence.on_a_plateau(default) or evidence.between_decisions(default)
            last = max(2 * evidence.last_record, least if too_early else 0)
            is_suspect = has_long_steps and self.verdict.moving
            then = "Too long a step can cause that, so mend it first. " if is_suspect else ""
            notes.append(f"{fault}. {then}To extend the run: {going_on(last)}")
        if notes:
            is_cut = self.verdict.cut and not self.verdict.moving and self._settled is not False
            code = "cycle" if is_cut else "drift"
            return [Note(text, code) for text in (notes[0] + alternative, *notes[1:])]
        return list(filter(None, [self.verdict.creep_note(), self.verdict.death_note()]))

    def _beat_note(self) -> Note | None:
        """In the place of a drift that may be no more than the records' beat against a cycle."""
        verdict, window, grid = self.verdict, self._window, self._evidence.grid
        moves = {name: left.move for name, left in verdict.to_come.items()}
        moves |= verdict.bends | verdict.drifts
        if not (moves and (verdict.moving or verdict.creep_note())) or grid.unit == "steps":
            return None
        for name in (*moves, *verdict.growing):
            values, swing = window.of(self._evidence.series[name]), window.swings.get(name)
            if not (swing and abs(moves.get(name, 0)) < swing.beat(values)):
                return None
        moved = " and ".join(f"{name} moves by {move:+.2g}" for name, move in moves.items())
        return Note(
            f"{moved}, but that may be no drift: with {window.cycle:.4g} records to a cycle, they "
            "keep to nearly the same phases for long. "
            f"Run anew with {advice.options(every=grid.spacing / 8)}",
            "records",
        )

    def cycle_note(self) -> Note | None:
        if not self._window.length % self._window.period:
            return None
        evidence = self._evidence
        ends = advice.options(window=evidence.times(evidence.fit(*self._window[:3])))
        period = evidence.grid.length(self._window.period)
        text = f"the window cuts a cycle of {period}, {NOT_IN_THE_ERRORS}. For whole cycles: {ends}"
        return Note(text, "cycle")

    def groups_note(self, by_replica: Mapping[str, Array]) -> Note | None:
        """Replicas on their way to zero lie decades apart, but in no different states."""
        series = {
            name: values
            for name, values in self._evidence.series.items()
            if name in by_replica and not is_dying(self._window.of(values), self._window.period)
        }
        grains = {name: groups.grain_of(values) for name, values in series.items()}
        return groups.groups_note({name: by_replica[name] for name in series}, grains, "replicas")

    def tolerance_note(self) -> Note | None:
        evidence, need = self._evidence, self._need
        if not (need and self._complete and need.replicas > evidence.replicas):
            return None
        if (own := evidence.window(self._settings.window))[:3] != self._window[:3]:
            first, last = evidence.times(own)
            text = f"tolerance not met in this window: it was asked of t = {first} to {last}"
            return Note(text, "tolerance")
        return Note(tolerance.unmet_note(evidence, need, self._settings), "tolerance")
