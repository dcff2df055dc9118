"""Twins: second states very near the system's, whose fate measures its chaos and its response.

- `lyapunov`: the twin starts at a small distance, and is brought back to it again and again. The
  series is the rate at which that distance has grown since the record before.
- `response`: from the time S on, the twin's field has a small push of fixed random signs ζ. The
  series is χ(t, S) = ⟨ζ·(o′ - o)⟩/push, summed over the rows.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._models.continuous import Gaussian
from .._solver.settings import Settings
from .couplers.base import DISPLACEMENT, PUSH, Streams
from .integrator import Group, Integrator, time_after
from .replica import DISTANCE, LYAPUNOV, RESPONSE, key_of, twins_of
from .rules.base import Member, Rule
from .rules.trial import Trial

_LARGE = 1e4
"""Beyond this size of a state, the distance grows with it, to stay clear of rounding."""
_MERGED = 1e-7
"""A twin that has come nearer by this factor is lost in rounding."""
_STEPS_APART = 8
"""A flow's twin is brought back after at most this many steps, and a map's after each."""


def _small_beside(size: float) -> float:
    return DISTANCE * max(1.0, size / _LARGE)


class Passage(NamedTuple):
    """A group after some steps, and what its twins have shown on the way."""

    group: Group
    series: dict[str, float]
    health: dict[str, float]
    """How often the one twin has merged, and the other's root mean square of (o′ - o)/push."""


class _Separation(NamedTuple):
    """Root mean squares, for each real variable."""

    sizes: list[float]
    """Of x."""
    distances: list[float]
    """Of x′ - x."""

    def in_units(self, units: Sequence[float]) -> tuple[float, float]:
        """The distance over all the variables, and what it should be."""
        sizes, distances = (
            [a / (b or 1) for a, b in zip(each, units, strict=True)] for each in self
        )
        return math.hypot(*distances) / math.sqrt(len(units)), _small_beside(max(sizes))


class Twins:
    """Those that a run has asked for, which may be none. In a group they follow the system."""

    def __init__(self, settings: Settings, trial: Trial, rule: Rule, streams: Streams) -> None:
        self._grid, self._dt = settings.grid, settings.options["dt"]
        self._begins = twins_of(settings.options, settings.grid)
        self.names, self.integrator = list(self._begins), Integrator(rule)
        self._rule, self._processor, self._streams = rule, rule.processor, streams
        self._moving = trial.moving
        self._real = [v for v, x in enumerate(rule.first) if x.dtype.kind == "f"]
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self._echoes = not isinstance(trial.couplings, Gaussian) or trial.couplings.symmetry != 0
        rule.has_twins = bool(self.names)

    def joined(self, group: Group, record: int) -> Group:
        """With the twins that begin at that record."""
        system = group[0]
        if self._begins.get(LYAPUNOV) == record:
            units = self._units(self._separation(system, system), [0.0] * len(self._real))
            group = [system, self._displaced(system, record, self._grid.time(record), units)]
        if self._begins.get(RESPONSE) == record:
            signs = self._streams.of(PUSH).choice([-1.0, 1.0], system.h.shape)
            push = self._processor.put(_small_beside(self._roots(system.h, system.h)[0]) * signs)
            group = [*group, Member(system.x, system.h + push, push, self._echoes)]
        return group

    def _roots(self, first: Any, second: Any) -> list[float]:
        sums = self._processor.squares(first.reshape(-1), second.reshape(-1))
        return [math.sqrt(each / first.size) for each in sums]

    def _separation(self, system: Member, twin: Member) -> _Separation:
        roots = [self._roots(system.x[v], twin.x[v]) for v in self._real]
        return _Separation([size for size, _ in roots], [distance for _, distance in roots])

    def _units(self, now: _Separation, before: Sequence[float]) -> list[float]:
        """The largest size that each variable has had. Those settle, and so bias no rate."""
        return list(map(max, now.sizes, before)) if self._rule.in_own_units else [1.0]

    def _displaced(self, system: Member, record: int, t: float, units: Sequence[float]) -> Member:
        """In a random direction, which leaves quenched disorder, clocks and inputs as they are."""
        random, x = self._streams.of(DISPLACEMENT, record), list(system.x)
        _, distance = self._separation(system, system).in_units(units)
        for v, unit in zip(self._real, units, strict=True):
            direction = random.standard_normal(x[v].shape) * self._moving[v]
            shift = self._processor.put(np.asarray(distance * (unit or 1) * direction))
            x[v] = self._processor.arrays.asarray(x[v] + shift, order="C")
        return self._rule.twin_at(x, t, system)._replace(units=units)

    def _scaled(self, system: Member, twin: Member, factor: float, units: Any) -> Member:
        def between(ours: Any, theirs: Any) -> Any:
            if ours is None or ours.dtype.kind != "f":
                return theirs
            flat = self._processor.between(ours.reshape(-1), theirs.reshape(-1), factor)
            return flat.reshape(ours.shape)

        return Member(list(map(between, system.x, twin.x)), between(system.h, twin.h), units=units)

    def run(
        self, group: Group, record: int, steps: int, draws: Any, split: int = 1, merged: int = 1
    ) -> Passage:
        """As `Integrator.run`, from that record, with the run's step cut into `split` parts."""
        series, health = dict.fromkeys(self.names, 0.0), dict.fromkeys(self.names, 0.0)
        t, dt = self._grid.time(record), self._dt and self._dt / split
        stride = steps if LYAPUNOV not in series else _STEPS_APART if dt else 1
        for done in range(0, steps, stride):
            before, count = group, min(stride, steps - done)
            group = self.integrator.run(group, time_after(t, done, dt), dt, count, draws, merged)
            if LYAPUNOV in series:
                apart = self._separation(*group[:2])
                units = self._units(apart, before[1].units)
                was, _ = self._separation(*before[:2]).in_units(units)
                now, wanted = apart.in_units(units)
                if now <= _MERGED * wanted:
                    end = time_after(t, done + count, dt)
                    growth, group[1] = _MERGED, self._displaced(group[0], record + 1, end, units)
                    health[LYAPUNOV] += 1
                else:
                    growth = now / (was or wanted)
                    group[1] = self._scaled(group[0], group[1], wanted / now, units)
                series[LYAPUNOV] += math.log(growth) / (steps * (dt or 1))
        if (push := group[-1].push) is not None:
            end = time_after(t, steps, dt)
            ours, theirs = (self._rule.outputs(group[k].x, end)[0] for k in (0, -1))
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
            if self._rule.in_own_units:
                kept[f"{name}_units"] = np.array(twin.units)
        return {key: values for key, values in kept.items() if values is not None}

    def restored(self, system: Member, saved: Mapping[str, Any]) -> Group:
        group, put = [system], self._processor.put
        for name in self.names:
            x = [put(saved.get(key_of(f"{name}_state", v))) for v in self._rule.names]
            h, push = (put(saved.get(f"{name}_{each}")) for each in ("field", "push"))
            units = list(map(float, saved.get(f"{name}_units", [1.0])))
            if x[0] is not None:
                group.append(Member(x, h, push, name == LYAPUNOV or self._echoes, units))
        return group
