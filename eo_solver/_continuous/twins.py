"""Twins: second states very near the system's, whose fate measures its chaos and its response.

- `lyapunov`: the twin starts at a small distance, and is brought back to it again and again. The
  series is the rate at which that distance has grown since the record before.
- `response`: from the time S on, the twin's field has a small push of fixed random signs ζ. The
  series is χ(t, S) = ⟨ζ·(o′ - o)⟩/push, summed over the rows. In a system the push is on a
  constant, and each variable X of its shape has the series ⟨ζ·(X′ - X)⟩/push.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._models.continuous import Gaussian
from .._solver.settings import Settings
from .couplers.base import DISPLACEMENT, PUSH, Streams
from .replica import DISTANCE, LYAPUNOV, PUSH_SIZE, RESPONSE, key_of, twins_of
from .rules.base import SCATTER, Member, Rule
from .rules.trial import Trial
from .stepping.integrator import Group, Stretch

_DISTANCE = 1e-8
"""Of the Lyapunov twin, as a share of a part's size."""
_FADED = 0.01
"""A part's size counts as at least this share of its unit. Its rule may round as it did there."""
_ORDINARY = (1e-2, 1e4)
"""Beyond these sizes of a field, the push follows it."""
_MERGED = 1e-7
"""A twin that has come nearer by this factor is lost in rounding."""
_STRAY = 1e-3
"""An agent whose twin is this share of its unit away is on the other side of a jump."""
_STEPS_APART = 8
"""A flow's twin is brought back after at most this many steps, and a map's after each."""


class Passage(NamedTuple):
    """A group after some steps, and what its twins have shown on the way."""

    group: Group
    series: dict[str, float]
    health: dict[str, float]
    """How often the one twin has merged, and the other's root mean square of (o′ - o)/push."""


class _Separation(NamedTuple):
    """Root mean squares, for each part of the state."""

    sizes: list[float]
    """Of x."""
    distances: list[float]
    """Of x′ - x."""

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


def responding(rule: Rule, constant: str) -> dict[str, int]:
    """The series of the response to a system's constant, each with the number of its variable."""
    shape = rule.constant(constant).shape
    pairs = enumerate(zip(rule.names, rule.first, strict=True))
    found = {
        key_of(RESPONSE, n): v for v, (n, x) in pairs if x.shape == shape and x.dtype.kind == "f"
    }
    if not found:
        raise InputError(
            f"model {rule.model.name} has no real variable of the shape of {constant}, to respond "
            "to it. Let start give each agent its own, as np.full(n, 1.0) does"
        )
    return found


def series_of_twins(rule: Rule, settings: Settings) -> list[str]:
    names = list(twins_of(settings.options, settings.grid))
    if constant := settings.options.get("response_to"):
        return [*names[:-1], *responding(rule, constant)]
    return names


class Twins:
    """Those that a run has asked for, which may be none. In a group they follow the system."""

    def __init__(self, settings: Settings, trial: Trial, rule: Rule, streams: Streams) -> None:
        self._grid, self._begins = settings.grid, twins_of(settings.options, settings.grid)
        self.names, self._moving = list(self._begins), trial.moving
        self._constant = settings.options.get("response_to")
        self._responding = responding(rule, self._constant) if self._constant else {}
        self._first_sizes: dict[int, float] = {}
        self.series = series_of_twins(rule, settings)
        self.logs = [*self.series, DISTANCE] if self._constant else self.series
        """The names in a passage's `health`."""
        self._rule, self._processor, self._streams = rule, rule.processor, streams
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self._echoes = not isinstance(trial.couplings, Gaussian) or trial.couplings.symmetry != 0
        rule.has_twins = bool(self.names)

    def joined(self, group: Group, record: int) -> Group:
        """With the twins that begin at that record."""
        system, t = group[0], self._grid.time(record)
        if self._begins.get(LYAPUNOV) == record:
            units = self._separation(system, system).sizes
            group = [system, self._displaced(system, record, t, units)]
        if self._begins.get(RESPONSE) == record and self._constant:
            push = self._push_on_constant(system)
            self._rule.displace(len(group), self._constant, push)
            group = [*group, Member(system.x, push=push)]
        elif self._begins.get(RESPONSE) == record:
            signs = self._streams.of(PUSH).choice([-1.0, 1.0], system.h.shape)
            push = self._processor.put(self._push_size(system, t) * signs)
            group = [*group, Member(system.x, system.h + push, push, self._echoes)]
        return group

    def _size_of(self, system: Member, v: int) -> float:
        """A variable may have died away, so its first size counts too."""
        if v not in self._first_sizes:
            first = self._processor.put(self._rule.first[v])
            self._first_sizes[v] = self._roots(first, first)[0]
        return max(self._roots(system.x[v], system.x[v])[0], self._first_sizes[v])

    def _push_on_constant(self, system: Member) -> Any:
        """A constant that is 0 is taken for a field in the units of the smallest that responds."""
        values = self._rule.constant(self._constant or "")
        sizes = filter(None, (self._size_of(system, v) for v in self._responding.values()))
        size = float(np.abs(values).mean()) or min(sizes, default=1.0)
        if values.min() > 0 or values.max() < 0:  # No entry may come near to changing its sign.
            size = min(size, float(np.abs(values).min()) * _STRAY / PUSH_SIZE)
        signs = self._streams.of(PUSH).choice([-1.0, 1.0], values.shape)
        return self._processor.put(np.asarray(PUSH_SIZE * size * signs))

    def _push_size(self, system: Member, t: float) -> float:
        """The field may be 0, or have died away, so the outputs now and at first count too."""
        rule, (low, high) = self._rule, _ORDINARY
        first = rule.outputs(list(map(self._processor.put, rule.first)), 0)
        arrays = (system.h, *first, *rule.outputs(system.x, t))
        size = max(self._roots(each, each)[0] for each in arrays) or 1.0
        return PUSH_SIZE * (size / min(max(size, low), high))

    def scatter(self, group: Group) -> list[float]:
        """For `Rule.lines`."""
        apart = self._separation(group[0], group[0])
        first = [
            float(np.mean(np.square(each)) ** 0.5) for each in self._rule.parts(self._rule.first)
        ]
        scales = apart.scales((len(group) > 1 and group[1].units) or first)
        return [SCATTER * scale * moves for scale, moves in zip(scales, self._moving, strict=True)]

    def _roots(self, first: Any, second: Any) -> list[float]:
        sums = self._processor.squares(first.reshape(-1), second.reshape(-1))
        return [math.sqrt(each / first.size) for each in sums]

    def _separation(self, system: Member, twin: Member) -> _Separation:
        roots = list(map(self._roots, self._rule.parts(system.x), self._rule.parts(twin.x)))
        return _Separation([size for size, _ in roots], [distance for _, distance in roots])

    def _present(self, system: Member, t: float) -> list[Any]:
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
        """In a random direction, which leaves quenched disorder, clocks and inputs as they are."""
        random, x = self._streams.of(DISPLACEMENT, record), [each.copy() for each in system.x]
        scales, present = self._separation(system, system).scales(units), self._present(system, t)
        for part, scale, mask in zip(self._rule.parts(x), scales, present, strict=True):
            part += self._processor.put(
                _DISTANCE * scale * mask * random.standard_normal(len(part))
            )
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
            if 0 < float(far.mean()) < 0.1:
                theirs[...], found = where(far, ours, theirs), True
        return rule.twin_at(x, t, system)._replace(units=twin.units) if found else twin

    def _scaled(self, system: Member, twin: Member, factor: float, units: Any) -> Member:
        def between(ours: Any, theirs: Any) -> Any:
            if ours is None or ours.dtype.kind != "f":
                return theirs
            flat = self._processor.between(ours.reshape(-1), theirs.reshape(-1), factor)
            return flat.reshape(ours.shape)

        return Member(list(map(between, system.x, twin.x)), between(system.h, twin.h), units=units)

    def _brought_back(
        self, before: Group, group: Group, record: int, t: float
    ) -> tuple[Member, float]:
        """The Lyapunov twin after a leg, and the factor by which its distance has grown."""
        system, twin = group[:2]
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

    def run(self, group: Group, record: int, stretch: Stretch) -> Passage:
        """Along a stretch that begins at that record, or on the side of it."""
        series, health = dict.fromkeys(self.series, 0.0), dict.fromkeys(self.logs, 0.0)
        leg = math.inf if LYAPUNOV not in series else 1 if self._rule.is_map else _STEPS_APART
        while not stretch.done:
            before, group = group, stretch.go(group, leg)
            if LYAPUNOV in series:
                group[1], growth = self._brought_back(before, group, record, stretch.now)
                series[LYAPUNOV] += math.log(growth) / stretch.span
                health[LYAPUNOV] += growth == _MERGED
        if (push := group[-1].push) is not None and self._constant:
            for name, v in self._responding.items():
                ours, theirs = group[0].x[v], group[-1].x[v]
                apart, moved = self._roots(ours, theirs)[1], (theirs - ours) / push
                series[name] = float(moved.mean())
                health[name] = math.sqrt(float((moved * moved).mean()))
                share = apart / (self._size_of(group[0], v) or math.inf)
                health[DISTANCE] = max(health[DISTANCE], share)
        elif push is not None:
            ours, theirs = (self._rule.outputs(group[k].x, stretch.now)[0] for k in (0, -1))
            moved, copies = (theirs - ours) / push, push.shape[-1]
            series[RESPONSE] = float(moved.sum()) / copies
            health[RESPONSE] = math.sqrt(float((moved * moved).sum()) / copies)
        return Passage(group, series, health)

    def saved(self, group: Group) -> dict[str, Any]:
        """What `restored` needs."""
        kept: dict[str, Any] = {}
        for name, twin in zip(self.names, group[1:], strict=False):
            kept |= {
                key_of(f"{name}_state", v): x for v, x in zip(self._rule.names, twin.x, strict=True)
            }
            kept |= {f"{name}_field": twin.h, f"{name}_push": twin.push}
            if twin.units:
                kept[f"{name}_units"] = np.array(twin.units)
        return {key: values for key, values in kept.items() if values is not None}

    def restored(self, system: Member, saved: Mapping[str, Any]) -> Group:
        group, put = [system], self._processor.put
        for name in self.names:
            x = [put(saved.get(key_of(f"{name}_state", v))) for v in self._rule.names]
            h, push = (put(saved.get(f"{name}_{each}")) for each in ("field", "push"))
            units = list(map(float, saved.get(f"{name}_units", ())))
            if push is not None and self._constant:
                self._rule.displace(len(group), self._constant, push)
            if x[0] is not None:
                group.append(Member(x, h, push, name == LYAPUNOV or self._echoes, units))
        return group
