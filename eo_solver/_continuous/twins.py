"""Twins: second states very near the system's, whose fate measures its chaos and its response.

- `lyapunov`: the twin starts at a small distance, and is brought back to it again and again. The
  series is the rate at which that distance has grown since the record before.
- `response`: from the time S on, the twin's field has a small push of fixed random signs ζ. The
  series is χ(t, S) = ⟨ζ·(o′ - o)⟩/push, summed over the rows.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._models.continuous import Gaussian
from .._solver.settings import Settings
from .couplers.base import DISPLACEMENT, PUSH, Streams
from .integrator import Group, Integrator, Member
from .processors.cpu import Processor
from .replica import LYAPUNOV, RESPONSE, twins_of
from .rule import DISTANCE, Trial

_LARGE = 1e4
"""Beyond this size of a state, the distance grows with it, to stay clear of rounding."""
_MERGED = 1e-7
"""A twin that has come nearer by this factor is lost in rounding."""
_STEPS_APART = 8
"""A flow's twin is brought back after at most this many steps, and a map's after each."""


def _small_beside(squares: float, count: int) -> float:
    return DISTANCE * max(1.0, math.sqrt(squares / count) / _LARGE)


class Passage(NamedTuple):
    """A group after some steps, and what its twins have shown on the way."""

    group: Group
    series: dict[str, float]
    health: dict[str, float]
    """How often the one twin has merged, and the other's root mean square of (o′ - o)/push."""


class Twins:
    """Those that a run has asked for, which may be none. In a group they follow the system."""

    def __init__(
        self,
        settings: Settings,
        trial: Trial,
        integrator: Integrator,
        processor: Processor,
        streams: Streams,
    ) -> None:
        self._begins = twins_of(settings.options, settings.grid)
        self.names = list(self._begins)
        self._integrator, self._processor, self._streams = integrator, processor, streams
        self._moving = trial.moving
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self._echoes = not isinstance(trial.couplings, Gaussian) or trial.couplings.symmetry != 0

    def joined(self, group: Group, record: int) -> Group:
        """With the twins that begin at that record."""
        system = group[0]
        if self._begins.get(LYAPUNOV) == record:
            group = [system, self._displaced(system, record)]
        if self._begins.get(RESPONSE) == record:
            signs = self._streams.of(PUSH).choice([-1.0, 1.0], system.h.shape)
            size = _small_beside(self._squares(system.h, system.h)[0], system.h.size)
            push = self._processor.put(size * signs)
            group = [*group, Member(system.x, system.h + push, push, self._echoes)]
        return group

    def _squares(self, first: Any, second: Any) -> tuple[float, float]:
        return self._processor.squares(first.reshape(-1), second.reshape(-1))

    def _distances(self, system: Member, twin: Member) -> tuple[float, float]:
        """The root mean square of x′ - x, and what that should be."""
        own, apart = self._squares(system.x, twin.x)
        return math.sqrt(apart / twin.x.size), _small_beside(own, twin.x.size)

    def _displaced(self, system: Member, record: int) -> Member:
        """In a random direction, which leaves quenched disorder and clocks as they are."""
        integrator, shape = self._integrator, system.x.shape
        direction = self._streams.of(DISPLACEMENT, record).standard_normal(shape) * self._moving
        _, distance = self._distances(system, system)
        x = integrator.constrained(system.x + self._processor.put(distance * direction))
        change = integrator.field(integrator.output(x) - integrator.output(system.x))
        return Member(x, system.h + change)

    def _scaled(self, system: Member, twin: Member, factor: float) -> Member:
        between = self._processor.between
        x, h = (
            between(ours.reshape(-1), theirs.reshape(-1), factor).reshape(ours.shape)
            for ours, theirs in zip(system[:2], twin[:2], strict=True)
        )
        return Member(x, h)

    def run(
        self, group: Group, record: int, dt: Any, steps: int, random: Any, merged: int = 1
    ) -> Passage:
        """As `Integrator.run`, from that record."""
        series, health = dict.fromkeys(self.names, 0.0), dict.fromkeys(self.names, 0.0)
        stride = steps if LYAPUNOV not in series else _STEPS_APART if dt else 1
        for done in range(0, steps, stride):
            before = group
            group = self._integrator.run(group, dt, min(stride, steps - done), random, merged)
            if LYAPUNOV in series:
                (was, _), (now, wanted) = (self._distances(*each[:2]) for each in (before, group))
                if now <= _MERGED * wanted:
                    growth, group[1] = _MERGED, self._displaced(group[0], record + 1)
                    health[LYAPUNOV] += 1
                else:
                    growth = now / (was or wanted)
                    group[1] = self._scaled(group[0], group[1], wanted / now)
                series[LYAPUNOV] += math.log(growth) / (steps * (dt or 1))
        if (push := group[-1].push) is not None:
            ours, theirs = (self._integrator.output(group[k].x) for k in (0, -1))
            moved, copies = (theirs - ours) / push, push.shape[-1]
            series[RESPONSE] = float(moved.sum()) / copies
            health[RESPONSE] = math.sqrt(float((moved * moved).sum()) / copies)
        return Passage(group, series, health)

    def saved(self, group: Group) -> dict[str, Any]:
        """What `restored` needs."""
        return {
            f"{name}_{part}": values
            for name, twin in zip(self.names, group[1:], strict=False)
            for part, values in (("state", twin.x), ("field", twin.h), ("push", twin.push))
            if values is not None
        }

    def restored(self, system: Member, saved: Mapping[str, Any]) -> Group:
        group, put = [system], self._processor.put
        for name in self.names:
            x, h, push = (put(saved.get(f"{name}_{each}")) for each in ("state", "field", "push"))
            if x is not None:
                group.append(Member(x, h, push, name == LYAPUNOV or self._echoes))
        return group
