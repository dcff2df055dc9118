"""The twin that measures chaos. It starts at a small distance, and is brought back to it again and
again. Its series is the rate at which that distance has grown since the record before."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.arrays import Values
from ..replica import DISPLACEMENT, LYAPUNOV, Streams
from ..rules.base import SCATTER, Member, Members, Rule
from ..stepping.fixed import Stepper
from .base import Passage, Twin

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


class _Separation(NamedTuple):
    """For each part of the state, and then of its memory, the sizes of x and of x′ - x."""

    sizes: list[float]
    distances: list[float]

    @classmethod
    def of(cls, rule: Rule, system: Member, twin: Member) -> "_Separation":
        pairs = list(map(rule.processor.rms_and_distance, rule.parts(system.x), rule.parts(twin.x)))
        pairs += rule.memory.separations(system.x, twin.x) if rule.memory else []
        return cls([size for size, _ in pairs], [distance for _, distance in pairs])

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


def scatter(rule: Rule, members: Members, moving: Sequence[bool]) -> list[float]:
    """Returns the argument of that name for `Rule.lines`."""
    first = members[0]._replace(x=rule.begun())
    units = next((x.units for x in members if x.units), _Separation.of(rule, first, first).sizes)
    scales = _Separation.of(rule, members[0], members[0]).scales(units)
    return [SCATTER * scale * moves for scale, moves in zip(scales, moving, strict=False)]


class LyapunovTwin(Twin):
    series = [LYAPUNOV]

    def __init__(self, rule: Rule, streams: Streams, k: int, moving: Sequence[bool]) -> None:
        super().__init__(rule, streams, k)
        self._moving, self.leg = moving, 1 if rule.is_map else _STEPS_APART

    def start(self, system: Member, record: int, t: float) -> Member:
        return self._displaced(system, record, t, _Separation.of(self._rule, system, system).sizes)

    def tend(self, before: Members, passage: Passage, record: int, stepper: Stepper) -> None:
        members, series, log, _ = passage
        members[self._k], growth = self._brought_back(before, members, record, stepper.now)
        series[LYAPUNOV] += math.log(growth) / stepper.span
        log[LYAPUNOV] += growth == _MERGED

    def _present(self, system: Member, t: float) -> Sequence[Values | bool]:
        """For each part, what may be displaced. An entry that is 0 and stays so is an absent
        species, whose rate of invasion is no chaos; unless all are, as in a network at rest."""
        rule = self._rule
        masks = [self._rule.processor.get(each) != 0 for each in rule.parts(system.x)]
        if not all(each.all() for each in masks):
            with rule.aside():
                pairs = zip(rule.changes(system.x, t), rule.amplitudes(system.x, t), strict=True)
            masks = [mask | (a != 0) | (b != 0) for mask, (a, b) in zip(masks, pairs, strict=True)]
        masks = [mask & moves for mask, moves in zip(masks, self._moving, strict=True)]
        return masks if any(each.any() for each in masks) else list(self._moving)

    def _displaced(self, system: Member, record: int, t: float, units: Sequence[float]) -> Member:
        """Returns a twin in a random direction, with the system's disorder, clocks and inputs."""
        random, x = self._streams.of(DISPLACEMENT, record), system.x.copied()
        scales, present = (
            _Separation.of(self._rule, system, system).scales(units),
            self._present(system, t),
        )
        for part, scale, mask in zip(self._rule.parts(x), scales, present, strict=False):
            shift = _DISTANCE * scale * mask * random.standard_normal(len(part))
            part += self._rule.processor.put(shift)
        if memory := self._rule.memory:
            x = memory.displaced(x, [_DISTANCE * each for each in scales[len(present) :]], random)
        kept, where = (
            self._rule.parts(self._rule.admissible(x, t)),
            self._rule.processor.arrays.where,
        )
        for part, own, scale in zip(self._rule.parts(x), kept, scales, strict=False):
            # The system's own start may break the constraint, or a phase may wrap.
            part[...] = where(abs(own - part) > _STRAY * scale, part, own)
        return self._rule.twin_at(x, t, system)._replace(units=units)

    def _without_strays(self, system: Member, twin: Member, t: float) -> Member:
        """A few agents may be across a jump, such as that of a phase at 2π, for a moment."""
        rule, where = self._rule, self._rule.processor.arrays.where
        x, found, memory = twin.x.copied(), False, rule.memory
        parts = [(*pair, 0.0) for pair in zip(rule.parts(system.x), rule.parts(x), strict=True)]
        if memory:
            x = memory.between(system.x, x, 1.0)  # For a past of its own, which may be changed.
            units = twin.units[len(parts) + len(x.matrices) :]
            parts += zip(memory.pasts(system.x), memory.pasts(x), units, strict=True)
        for ours, theirs, unit in parts:
            far = abs(theirs - ours) > _STRAY * max(float(abs(ours).max()), _FADED * unit)
            if 0 < float(far.mean()) < _MOST_STRAYS:
                theirs[...], found = where(far, ours, theirs), True
        return rule.twin_at(x, t, system)._replace(units=twin.units) if found else twin

    def _scaled(self, system: Member, twin: Member, factor: float, units: list[float]) -> Member:
        def between(ours: Values, theirs: Values) -> Values:
            if ours.dtype.kind != "f":
                return theirs
            flat = self._rule.processor.between(ours.reshape(-1), theirs.reshape(-1), factor)
            return flat.reshape(ours.shape)

        h = None if system.h is None or twin.h is None else between(system.h, twin.h)
        x, memory = twin.x.having(map(between, system.x, twin.x)), self._rule.memory
        return Member(memory.between(system.x, x, factor) if memory else x, h, units=units)

    def _brought_back(
        self, before: Members, members: Members, record: int, t: float
    ) -> tuple[Member, float]:
        """The twin after a leg, and the factor by which its distance has grown."""
        system, twin = members[0], members[self._k]
        if self._rule.memory:
            twin = twin._replace(x=self._rule.memory.tidied(system.x, twin.x))
        earlier = _Separation.of(self._rule, before[0], before[self._k])
        apart = _Separation.of(self._rule, system, twin)
        if apart.norm(apart.sizes) > 100 * _DISTANCE:
            twin = self._without_strays(system, twin, t)
            apart = _Separation.of(self._rule, system, twin)
        units = apart.units(twin.units)
        now, was = apart.norm(units), earlier.norm(units) or _DISTANCE
        if now <= _MERGED * was:
            return self._displaced(system, record + 1, t, units), _MERGED
        furthest = max(a / b for a, b in zip(apart.distances, apart.scales(units), strict=True))
        return self._scaled(system, twin, _DISTANCE / (furthest or math.nan), units), now / was
