"""One replica while it is computed: the recursion on the host, and the copies on a back end."""

import numpy as np

from .._models.base import Model, Moments
from .._runtime.arrays import Array
from .._runtime.errors import InputError, RunError
from .._runtime.world import World
from .backends.base import Backend
from .recursion import Recursion
from .replica import Matrices
from .storage import Snapshot
from .streaks import count_frozen
from .triangles import row, size, unpack

_RESERVED = ("C", "G", "L", "t", "dead", "replicas", "steps", "copies", "model", "window", "notes")


class Population:
    def __init__(self, recursion: Recursion, backend: Backend, world: World) -> None:
        self._recursion, self._backend, self._world = recursion, backend, world

    @property
    def t(self) -> int:
        return self._recursion.t

    def restore(self, snapshot: Snapshot) -> bool:
        """Replay the recursion. False if the model's equations are no longer the same."""
        for t in range(snapshot.t + 1):
            self._recursion.absorb(row(snapshot.sums, t))
        self._backend.restore(snapshot.state)
        replayed = self._recursion.fingerprints[: snapshot.t + 1]
        return np.allclose(replayed, snapshot.fingerprints, rtol=1e-7, atol=1e-9)

    def advance(self, threads: int) -> None:
        self._backend.threads = threads
        self._recursion.absorb(self._world.total(self._backend.advance(self._recursion.rows)))

    def record(self, threads: int) -> list[tuple[Matrices, Snapshot]]:
        recursion, times = self._recursion, self.t + 1
        state = self._backend.state(self.t)
        streaks = self._world.total(count_frozen(state.history, self.t)) / recursion.copies
        C, G, L = recursion.matrices(threads)
        series = _observe(recursion.model, recursion.active[:times], C, G, L)
        sums, fingerprints = recursion.sums[:, : size(times)], recursion.fingerprints[:times]
        measured = Matrices(series, recursion.dead[:times].copy(), C, G, L, streaks)
        return [(measured, Snapshot(self.t, sums, fingerprints, state))]

    def close(self) -> None:
        self._backend.close()


def _observe(model: Model, active: Array, C: Array, G: Array, L: Array) -> dict[str, Array]:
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
        if not np.isfinite(values).all():
            raise RunError(f"model {model.name}: the series {name} is not finite")
    return series
