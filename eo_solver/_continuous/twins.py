"""Twins: second states very near the system's, whose fate measures its chaos and its response.

- `lyapunov`: the twin starts at a small distance, and is brought back to it again and again. The
  series is the rate at which that distance has grown since the record before.
- `response`: the twin feels a small push. responses.py has it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.arrays import Values
from .._solver.settings import Settings
from .couplers.base import DISPLACEMENT, Streams
from .replica import DISTANCE, LYAPUNOV, RESPONSE, key_of, twins_of
from .responses import ConstantResponse, FieldResponse
from .rules.base import SCATTER, Member, Members, Rule
from .rules.systems import SystemRule
from .rules.trial import Trial
from .stepping.integrator import Stretch

_DISTANCE = 1e-8
"""The distance of the Lyapunov twin, as a share of a part's size."""
_FADED = 0.01
"""A part's size counts as at least this share of its unit. Its rule may round as it did there."""
_MERGED = 1e-7
"""A twin that has come nearer by this factor is lost in rounding."""
_STRAY = 1e-3
"""An agent whose twin is this share of its unit away is on the other side of a jump."""
_MOST_STRAYS = 0.1
"""If this share of the agents is so far away, the twin has drifted off as a whole."""
_STEPS_APART = 8
"""A flow's twin is brought back after at most this many steps, and a map's after each."""


class Passage(NamedTuple):
    """The members after some steps, and what the twins have shown on the way."""

    members: Members
    series: dict[str, float]
    log: dict[str, float]
    """For the twins' notes: how often the Lyapunov twin merged, and the response's spread."""


class _Separation(NamedTuple):
    """For each part of the state, the root mean squares of x and of x′ - x."""

    sizes: list[float]
    distances: list[float]

    def units(self, before: Sequence[float]) -> list[float]:
        """The largest size that each part has had. Those settle, and so bias no rate.

        A part that is 0 but for rounding takes its unit from its distance.
        """
        peaks = list(map(max, self.sizes, before or self.sizes))
        if len(peaks) == 1:
            return peaks
        return [
            apart / (_DISTANCE * _FADED) if 0 < peak * _STRAY < apart < math.inf else peak
            for peak, apart in zip(peaks, self.distances, strict=True)
        ]

    def scales(self, units: Sequence[float]) -> list[float]:
        return [max(a, _FADED * b) or 1.0 for a, b in zip(self.sizes, units, strict=True)]

    def norm(self, units: Sequence[float]) -> float:
        return math.hypot(*(a / (b or 1) for a, b in zip(self.distances, units, strict=True)))


def _response_of(rule: Rule, trial: Trial, settings: Settings) -> FieldResponse | ConstantResponse:
    if isinstance(rule, SystemRule) and (constant := settings.options.get("response_to")):
        return ConstantResponse(rule, constant)
    return FieldResponse(rule, trial.couplings)


def series_of_twins(trial: Trial, settings: Settings) -> list[str]:
    names = list(twins_of(settings.options, settings.grid))
    if RESPONSE in names:
        names[-1:] = _response_of(trial.rule, trial, settings).series
    return names


class Twins:
    """Those that a run has asked for, which may be none. Among members they follow the system."""

    def __init__(self, settings: Settings, trial: Trial, rule: Rule, streams: Streams) -> None:
        self._grid, self._begins = settings.grid, twins_of(settings.options, settings.grid)
        self._rule, self._processor, self._streams = rule, rule.processor, streams
        self._moving, self._response = trial.moving, _response_of(rule, trial, settings)
        self.series = series_of_twins(trial, settings)
        self.logs = [*self.series, DISTANCE] if "response_to" in settings.options else self.series
        """The names in a passage's `log`."""
        rule.has_twins = bool(self._begins)

    def joined(self, members: Members, record: int) -> Members:
        """Adds the twins that begin at that record."""
        system, t = members[0], self._grid.time(record)
        if self._begins.get(LYAPUNOV) == record:
            units = self._separation(system, system).sizes
            members = [system, self._displaced(system, record, t, units)]
        if self._begins.get(RESPONSE) == record:
            members = [*members, self._response.twin(system, t, self._streams, len(members))]
        return members

    def scatter(self, members: Members) -> list[float]:
        """Returns the argument of that name for `Rule.lines`."""
        apart = self._separation(members[0], members[0])
        on = self._processor
        first = [on.rms(on.put(x)) for x in self._rule.parts(self._rule.first)]
        scales = apart.scales((len(members) > 1 and members[1].units) or first)
        return [SCATTER * scale * moves for scale, moves in zip(scales, self._moving, strict=True)]

    def _separation(self, system: Member, twin: Member) -> _Separation:
        parts = (self._rule.parts(system.x), self._rule.parts(twin.x))
        pairs = list(map(self._processor.rms_and_distance, *parts))
        return _Separation([size for size, _ in pairs], [distance for _, distance in pairs])

    def _present(self, system: Member, t: float) -> Sequence[Values | bool]:
        """For each part, what may be displaced. An entry that is 0 and stays so is an absent
        species, whose rate of invasion is no chaos; unless all are, as in a network at rest."""
        rule = self._rule
        masks = [self._processor.get(each) != 0 for each in rule.parts(system.x)]
        if not all(each.all() for each in masks):
            with rule.aside():
                pairs = zip(rule.changes(system.x, t), rule.amplitudes(system.x, t), strict=True)
            masks = [mask | (a != 0) | (b != 0) for mask, (a, b) in zip(masks, pairs, strict=True)]
        masks = [mask & moves for mask, moves in zip(masks, self._moving, strict=True)]
        return masks if any(each.any() for each in masks) else list(self._moving)

    def _displaced(self, system: Member, record: int, t: float, units: Sequence[float]) -> Member:
        """Returns a twin in a random direction, with the system's disorder, clocks and inputs."""
        random, x = self._streams.of(DISPLACEMENT, record), [each.copy() for each in system.x]
        scales, present = self._separation(system, system).scales(units), self._present(system, t)
        for part, scale, mask in zip(self._rule.parts(x), scales, present, strict=True):
            shift = _DISTANCE * scale * mask * random.standard_normal(len(part))
            part += self._processor.put(shift)
        kept, where = self._rule.parts(self._rule.admissible(x, t)), self._processor.arrays.where
        for part, own, scale in zip(self._rule.parts(x), kept, scales, strict=True):
            # The system's own start may break the constraint, or a phase may wrap.
            part[...] = where(abs(own - part) > _STRAY * scale, part, own)
        return self._rule.twin_at(x, t, system)._replace(units=units)

    def _without_strays(self, system: Member, twin: Member, t: float) -> Member:
        """A few agents may be across a jump, such as that of a phase at 2π, for a moment."""
        rule, where = self._rule, self._processor.arrays.where
        x, found = [each.copy() for each in twin.x], False
        for ours, theirs in zip(rule.parts(system.x), rule.parts(x), strict=True):
            far = abs(theirs - ours) > _STRAY * float(abs(ours).max())
            if 0 < float(far.mean()) < _MOST_STRAYS:
                theirs[...], found = where(far, ours, theirs), True
        return rule.twin_at(x, t, system)._replace(units=twin.units) if found else twin

    def _scaled(self, system: Member, twin: Member, factor: float, units: list[float]) -> Member:
        def between(ours: Values, theirs: Values) -> Values:
            if ours.dtype.kind != "f":
                return theirs
            flat = self._processor.between(ours.reshape(-1), theirs.reshape(-1), factor)
            return flat.reshape(ours.shape)

        h = None if system.h is None or twin.h is None else between(system.h, twin.h)
        return Member(list(map(between, system.x, twin.x)), h, units=units)

    def _brought_back(
        self, before: Members, members: Members, record: int, t: float
    ) -> tuple[Member, float]:
        """The Lyapunov twin after a leg, and the factor by which its distance has grown."""
        system, twin = members[:2]
        earlier, apart = self._separation(*before[:2]), self._separation(system, twin)
        if apart.norm(apart.sizes) > 100 * _DISTANCE:
            twin = self._without_strays(system, twin, t)
            apart = self._separation(system, twin)
        units = apart.units(twin.units)
        now, was = apart.norm(units), earlier.norm(units) or _DISTANCE
        if now <= _MERGED * was:
            return self._displaced(system, record + 1, t, units), _MERGED
        furthest = max(a / b for a, b in zip(apart.distances, apart.scales(units), strict=True))
        return self._scaled(system, twin, _DISTANCE / (furthest or math.nan), units), now / was

    def run(self, members: Members, record: int, stretch: Stretch) -> Passage:
        """Goes along a stretch from that record, which may be a check on the side of the run."""
        series, log = dict.fromkeys(self.series, 0.0), dict.fromkeys(self.logs, 0.0)
        leg = math.inf if LYAPUNOV not in series else 1 if self._rule.is_map else _STEPS_APART
        while not stretch.done:
            before, members = members, stretch.go(members, leg)
            if LYAPUNOV in series:
                members[1], growth = self._brought_back(before, members, record, stretch.now)
                series[LYAPUNOV] += math.log(growth) / stretch.span
                log[LYAPUNOV] += growth == _MERGED
        if members[-1].push is not None:
            responses, spreads = self._response.measure(members, stretch.now)
            series, log = series | responses, log | spreads
        return Passage(members, series, log)

    def _keys_of_state(self, twin: str) -> list[str]:
        return [key_of(f"{twin}_state", name) for name in self._rule.names]

    def saved(self, members: Members) -> dict[str, Values]:
        """Returns the arrays that `restored` needs."""
        kept: dict[str, Values | None] = {}
        for name, twin in zip(self._begins, members[1:], strict=False):
            kept |= zip(self._keys_of_state(name), twin.x, strict=True)
            kept |= {f"{name}_field": twin.h, f"{name}_push": twin.push}
            if twin.units:
                kept[f"{name}_units"] = np.array(twin.units)
        return {key: values for key, values in kept.items() if values is not None}

    def restored(self, system: Member, saved: Mapping[str, Values]) -> Members:
        members, put = [system], self._processor.put
        for name in self._begins:
            keys = self._keys_of_state(name)
            h, push = (put(saved.get(f"{name}_{each}")) for each in ("field", "push"))
            units = list(map(float, saved.get(f"{name}_units", ())))
            if push is not None:
                self._response.apply(push, len(members))
            if keys[0] in saved:
                coupled = name == LYAPUNOV or self._response.coupled
                members.append(Member([put(saved[key]) for key in keys], h, push, coupled, units))
        return members
