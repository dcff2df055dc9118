"""The twin that measures a response. It feels a *push*: a field of one size, and of random signs.

From a time S on the signs ζ are fixed, and χ(t, S) = ⟨ζ·(twin - system)⟩/size. For the whole
response they change at each record, as walsh.py describes, and the series is χ(t, 0).
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._core.arrays import Values
from ..._core.errors import InputError
from ..._models.continuous import Gaussian
from ..._solver.settings import Settings
from ..replica import (
    DISTANCE,
    LAGS,
    NEAREST,
    OF_THE_OUTPUT,
    OF_THE_STATE,
    PUSH,
    PUSH_SIZE,
    RESPONSE,
    Streams,
    is_whole,
    key_of,
    lags_of,
    peak_of,
)
from ..rules.base import Member, Members, Rule
from ..rules.systems import SystemRule
from ..rules.trial import Trial
from ..stepping.fixed import Stepper
from .base import Passage, Twin
from .walsh import Walsh

_ORDINARY = (1e-2, 1e4)
"""Beyond these sizes of a field, the push follows it."""
_LARGEST_PUSH = 1e-3
"""No entry of a constant that keeps one sign is pushed by more than this share of itself."""
_NOISES = 6
"""A whole response's peak counts only as far as it is this many times beyond its noise."""


def _real(values: Values) -> Values:
    return values.astype(float, copy=False)


class Response(Twin):
    _sources: dict[str, str]
    """For each series, the name of its part of `Trajectory.whole`."""

    def __init__(self, rule: Rule, streams: Streams, k: int, settings: Settings) -> None:
        super().__init__(rule, streams, k)
        self._finite: float | None = settings.options.get("push")
        self._is_whole, self._records = is_whole(settings.options), settings.furthest_record
        self._walsh: Walsh | None = None
        self._size = 0.0

    def _name(self, sources: dict[str, str], logs: Sequence[str]) -> None:
        self._sources, self.series, self.further_logs = sources, list(sources), logs
        if self._is_whole:
            self.further_logs = [
                *logs,
                *map(peak_of, sources),
                *lags_of(sources if self._finite else ()),
            ]

    @abstractmethod
    def _rows(self, shape: tuple[int, ...]) -> int:
        """How many responses are summed in a series, for a push of that shape."""

    @abstractmethod
    def _pushed(self, twin: Member, push: Values) -> Member:
        """It feels that in the place of any earlier push."""

    @abstractmethod
    def _moves(self, system: Member, twin: Member, t: float) -> list[Values]:
        """For each series, the twin's values less the system's."""

    @abstractmethod
    def _distances(self, system: Member, twin: Member) -> list[float]:
        """Each is over the size of what has moved."""

    def _distance(self, ours: Values, theirs: Values, least_size: float = 0.0) -> float:
        size, apart = self._rule.processor.rms_and_distance(_real(ours), _real(theirs))
        return apart / (max(size, least_size) or (self._finite and apart) or math.inf)

    def _prepare(self, shape: tuple[int, ...], size: float) -> None:
        self._size, rows = size, self._rows(shape)
        if self._is_whole:
            self._walsh = Walsh(rows, math.prod(shape) // rows, self._records, self._streams)

    def _begun(self, system: Member, shape: tuple[int, ...], size: float) -> Member:
        self._prepare(shape, size)
        if self._walsh:
            push = self._walsh.pattern(0, size).reshape(shape)
        else:
            push = np.asarray(size * self._streams.of(PUSH).choice([-1.0, 1.0], shape))
        return self._pushed(system._replace(coupled=self.coupled), self._rule.processor.put(push))

    def resume(self, saved: Member) -> None:
        assert saved.push is not None
        self._prepare(saved.push.shape, float(abs(saved.push).max()))

    def renewed(self, twin: Member, record: int) -> Member:
        if not self._walsh or twin.push is None:
            return twin
        push = self._walsh.pattern(record, self._size).reshape(twin.push.shape)
        return self._pushed(twin, self._rule.processor.put(push))

    def tend(self, before: Members, passage: Passage, record: int, stepper: Stepper) -> None:
        """For each series, the log has the root mean square of the moves over the push."""
        if not stepper.done:
            return
        (members, series, log, whole), on = passage, self._rule.processor
        system, twin = members[0], members[self._k]
        for name, moves in zip(self.series, self._moves(system, twin, stepper.now), strict=True):
            rows = self._rows(moves.shape)
            agents = moves.size // rows
            if not self._walsh:
                moved = moves / twin.push
                series[name], log[name] = float(moved.sum()) / agents, on.rms(moved) * rows**0.5
                continue
            found = self._walsh.responses(on.get(moves), record + 1, self._size)
            by_lag = found.sum(axis=0)[::-1]  # It begins at the lag -1.
            if self._finite:
                at_lags = (by_lag[lag + 1] if lag <= record + 1 else 0.0 for lag in LAGS)
                log.update(zip(lags_of([name]), at_lags, strict=True))
            found[:, -2:] = 0
            whole[self._sources[name]], series[name] = found[:, :-1], float(by_lag[2:].sum())
            log[name] = on.rms(moves) / self._size * rows**0.5
            log[peak_of(name)] = np.abs(by_lag[2:]).max() - _NOISES * log[name] / agents**0.5
        if DISTANCE in self.further_logs:
            distances = self._distances(system, twin)
            log[DISTANCE], log[NEAREST] = max(distances), min(filter(None, distances), default=0.0)


class FieldResponse(Response):
    """For a `Flow` or a `Map`: that of the output to the field h, summed over the rows."""

    def __init__(
        self,
        rule: Rule,
        streams: Streams,
        k: int,
        settings: Settings,
        trial: Trial,
    ) -> None:
        super().__init__(rule, streams, k, settings)
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self.coupled = not isinstance(law := trial.couplings, Gaussian) or law.symmetry != 0
        source = OF_THE_STATE if trial.sends_its_state else OF_THE_OUTPUT
        self._name({RESPONSE: source}, (DISTANCE, NEAREST) if self._finite else ())

    def start(self, system: Member, record: int, t: float) -> Member:
        """The field may be 0, or have died away, so the outputs now and at first count too."""
        assert system.h is not None
        if self._finite:
            return self._begun(system, system.h.shape, self._finite)
        rule, (low, high), on = self._rule, _ORDINARY, self._rule.processor
        first = rule.outputs(rule.begun(), 0)
        size = max(on.rms(x) for x in (system.h, *first, *rule.outputs(system.x, t))) or 1.0
        return self._begun(system, system.h.shape, PUSH_SIZE * (size / min(max(size, low), high)))

    def _rows(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-1])

    def _pushed(self, twin: Member, push: Values) -> Member:
        assert twin.h is not None
        h = twin.h + (push if twin.push is None else push - twin.push)
        return twin._replace(h=h.astype(twin.h.dtype, copy=False), push=push)

    def _moves(self, system: Member, twin: Member, t: float) -> list[Values]:
        ours, theirs = (_real(self._rule.outputs(each.x, t)[0]) for each in (system, twin))
        return [theirs - ours]

    def _distances(self, system: Member, twin: Member) -> list[float]:
        return list(map(self._distance, self._rule.split(system.x), self._rule.split(twin.x)))


class ConstantResponse(Response):
    """For a `System`: that of each variable of a constant's shape, to that constant."""

    _rule: SystemRule

    def __init__(self, rule: SystemRule, streams: Streams, k: int, settings: Settings) -> None:
        super().__init__(rule, streams, k, settings)
        self._to = name = settings.options["response_to"]
        self._constant = rule.constant(name)
        variables = range(len(rule.names)) if self._finite else rule.floats
        self._variables = [v for v in variables if rule.first[v].shape == self._constant.shape]
        if not self._variables:
            raise InputError(
                f"model {rule.model.name} has no real variable of the shape of {name}, to respond "
                "to it. Name a constant with a variable's shape, such as a field of zeros. A "
                "variable of whole numbers responds only to a finite «push»"
            )
        names = (rule.names[v] for v in self._variables)
        self._name({key_of(RESPONSE, each): each for each in names}, (DISTANCE, NEAREST))

    @cached_property
    def _first_sizes(self) -> list[float]:
        """A variable may have died away, so these count too."""
        on = self._rule.processor
        return [on.rms(_real(on.put(self._rule.first[v]))) for v in self._variables]

    def start(self, system: Member, record: int, t: float) -> Member:
        """A constant that is 0 is taken for a field in the units of the smallest that responds."""
        values = self._constant
        if self._finite:
            return self._begun(system, values.shape, self._finite)
        now = (self._rule.processor.rms(system.x[v]) for v in self._variables)
        sizes = filter(None, map(max, now, self._first_sizes))
        size = float(np.abs(values).mean()) or min(sizes, default=1.0)
        if values.min() > 0 or values.max() < 0:
            size = min(size, float(np.abs(values).min()) * _LARGEST_PUSH / PUSH_SIZE)
        return self._begun(system, values.shape, PUSH_SIZE * size)

    def resume(self, saved: Member) -> None:
        super().resume(saved)
        assert saved.push is not None
        self._pushed(saved, saved.push)

    def _rows(self, shape: tuple[int, ...]) -> int:
        return 1

    def _pushed(self, twin: Member, push: Values) -> Member:
        moved = np.asarray(self._constant + self._rule.processor.get(push))
        self._rule.displace(self._k, self._to, moved)
        return twin._replace(push=push)

    def _moves(self, system: Member, twin: Member, t: float) -> list[Values]:
        return [_real(twin.x[v]) - _real(system.x[v]) for v in self._variables]

    def _distances(self, system: Member, twin: Member) -> list[float]:
        pairs = zip(self._variables, self._first_sizes, strict=True)
        return [self._distance(system.x[v], twin.x[v], first) for v, first in pairs]
