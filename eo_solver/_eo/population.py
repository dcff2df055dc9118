"""One replica while it is computed: the recursion on the host, and the copies on a back end."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array
from .._core.errors import BlownUp, InputError
from .._core.triangles import row, size, unpack
from .._machine.cuda import GpuFull
from .._machine.world import World
from .._models.two_state import Model, Moments
from .backends.base import Backend
from .recursion import Recursion
from .replica import FEW_COPIES, Matrices
from .storage import EoSnapshot
from .streaks import count_frozen

_RESERVED = ("C", "G", "L", "t", "dead", "replicas", "steps", "copies", "model", "window", "notes")


class EoPopulation:
    def __init__(
        self,
        recursion: Recursion,
        backend: Backend,
        world: World,
        stand_in: Callable[[GpuFull], Backend],
    ) -> None:
        """`stand_in` gives the back end that takes over from a full GPU, or raises that error."""
        self._recursion, self._backend, self._world = recursion, backend, world
        self._stand_in = stand_in

    @property
    def t(self) -> int:
        return self._recursion.t

    def restore(self, snapshot: EoSnapshot) -> bool:
        """Replay the recursion. False if the model's equations are no longer the same."""
        for t in range(snapshot.t + 1):
            self._recursion.absorb(row(snapshot.sums, t))
        self._backend.restore(snapshot.state)
        return self._recursion.has(snapshot.fingerprints)

    def advance(self, threads: int) -> None:
        self._backend.threads = threads
        try:
            sums = self._backend.advance(self._recursion.rows)
        except GpuFull as error:
            other = self._stand_in(error)
            if self.t >= 0:
                other.restore(self._backend.state(self.t))
            self._backend.close()
            self._backend = other
            sums = other.advance(self._recursion.rows)
        self._recursion.absorb(self._world.total(sums))

    def record(self, threads: int) -> list[tuple[Matrices, EoSnapshot]]:
        recursion, times = self._recursion, self.t + 1
        state = self._backend.state(self.t)
        streaks = self._world.total(count_frozen(state.history, self.t)) / recursion.copies
        C, G, L = recursion.matrices(threads)
        series = observe(recursion.model, recursion.active[:times], C, G, L)
        sums, fingerprints = recursion.sums[:, : size(times)], recursion.fingerprints[:times]
        few = {k: x[..., :FEW_COPIES].copy() for k, x in state._asdict().items()}
        few, dead = self._world.on_root(lambda: few), recursion.dead[:times].copy()
        measured = Matrices(series, dead, C, G, L, streaks, few_copies=few)
        return [(measured, EoSnapshot(self.t, sums, fingerprints, state))]

    def close(self) -> None:
        self._backend.close()


def observe(model: Model, active: Array, C: Array, G: Array, L: Array) -> dict[str, Array]:
    times, (low, high) = len(active), model.states
    moments = Moments(
        low + (high - low) * active,
        unpack(C, times, symmetric=True),
        unpack(G, times, symmetric=False),
        unpack(L, times, symmetric=True),
    )
    series = {name: np.array(each, float) for name, each in model.observe(moments).items()}
    for name, values in series.items():
        if values.shape != (times,) or not name.isidentifier() or name in _RESERVED:
            raise InputError(
                f"model {model.name}: the series {name!r} needs one value for each time, and "
                f"a name that is an identifier and not one of {', '.join(_RESERVED)}"
            )
    if lost := [(int(t), k) for k, x in series.items() for t in np.flatnonzero(~np.isfinite(x))]:
        t, name = min(lost)
        failure = BlownUp(f"model {model.name}: the series {name} is not finite at t = {t}")
        failure.sound_until = t - 1
        raise failure
    return series
