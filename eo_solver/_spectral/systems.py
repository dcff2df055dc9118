"""The finite system that stands for each model: its couplings, its equation and its series."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._core.errors import InputError
from .._kernels import coins, spectra, splitmix
from .._models.minority import MinorityGame, rules
from .._models.two_state import Model, ensemble_of
from .backends.base import PARTNER, Couplings, Dynamics, Floats
from .clock import Clock

_SIGNS, _PLACES, _BIDS, _TWIST_PLACES, _FRESH, _COINS = range(6)
_RATE_TIMES_INTERVAL = 0.4


class _Draws:
    """One replica's random numbers: a pure function of (seed, replica, purpose)."""

    def __init__(self, seed: int, replica: int) -> None:
        key = splitmix.outputs(np.uint64(seed), range(1, 2))
        self._keys = splitmix.outputs(splitmix.outputs(key, range(replica, replica + 1)), range(6))

    def key(self, purpose: int, level: int) -> np.uint64:
        """Of what is drawn afresh at each step."""
        return splitmix.outputs(self._keys[purpose], range(level, level + 1))[0]

    def bits(self, purpose: int, count: int) -> NDArray[np.uint8]:
        """That many, packed."""
        return (
            splitmix.outputs(self._keys[purpose], range(count // 64)).astype("<u8").view(np.uint8)
        )

    def scattered(self, purpose: int, values: Floats, length: int) -> Floats:
        """The values in random places, and zero in the others. `length` is a power of two."""
        low = np.uint64(length - 1)
        ranks = splitmix.outputs(self._keys[purpose], range(length)) & ~low
        places = np.sort(ranks | np.arange(length, dtype=np.uint64))[: len(values)] & low
        spread = np.zeros(length, np.float32)
        spread[places.astype(np.intp)] = values
        return spread


class FiniteSystem(ABC):
    dynamics: Dynamics

    def __init__(self, copies: int) -> None:
        self.copies = copies

    @abstractmethod
    def spectrum(self) -> Floats:
        """The sizes of the gains g, and after them any of the twist k. Replicas share them."""

    @abstractmethod
    def series(self, squares: Array, active: Array) -> dict[str, Array]:
        """From Σ A² and the fraction of copies in the upper state."""

    def couplings(self, spectrum: Floats, seed: int, replica: int, level: int = 0) -> Couplings:
        """The levels of a replica differ only in what they draw at each step."""
        copies, draws = self.copies, _Draws(seed, replica)
        gains = draws.scattered(_PLACES, spectrum[:copies] / np.float32(copies), copies)
        gains[np.unpackbits(draws.bits(_BIDS, copies), bitorder="little").view(bool)] *= -1
        twist = np.zeros(0, np.float32)
        if len(spectrum) > copies:
            sizes = spectrum[copies:] / np.float32(copies) ** 2
            halves = draws.scattered(_TWIST_PLACES, sizes, copies // 2).reshape(-1, PARTNER)
            twist = np.hstack([halves, -halves]).ravel()
        signs = draws.bits(_SIGNS, 4 * copies).reshape(4, -1)
        return Couplings(signs, gains, twist, draws.key(_FRESH, level), draws.key(_COINS, level))


class Game(FiniteSystem):
    """A = g∘Vs + b and y ← (1 - λ) y - α (Vᵀ(g∘A) + ε - ηs), on P = αM/w patterns.

    g² is the spectrum of the strategies' overlaps, and b the bid of those who never adapt. Of the
    P patterns, at most M couple to the copies, and the others carry b alone.
    """

    def __init__(self, model: MinorityGame, copies: int) -> None:
        super().__init__(copies)
        self._model, self.patterns = model, round(model.patterns(copies))
        self._coupled = min(self.patterns, copies)
        fixed_square = model.weights()[1] / model.alpha  # b²
        self._uncoupled_squares = (self.patterns - self._coupled) * fixed_square
        self.dynamics = Dynamics(
            *model.states,
            bid=math.sqrt(fixed_square),
            own=0.0 - model.impact,
            decay=1 - model.lam,
            gain=-model.alpha,
            drift=-model.alpha * rules(model).threshold,
            sharpness=coins.sharpness(model.decision_noise()),
        )

    def online(self, clock: Clock) -> Dynamics:
        """y ← exp(-λθ) y - a(λ) (ε - ηs) - Vᵀ(g∘(a(λ) A + √(a(2λ) L/α) ζ)).

        a is `clock.span`. The noise is that of the patterns which come up in one interval.
        """
        lam = self._model.lam
        span = clock.span(lam)
        return self.dynamics._replace(
            decay=clock.decay(lam),
            gain=-span,
            drift=-span * rules(self._model).threshold,
            jitter=clock.span(2 * lam) / (span * span * self.patterns),
            rest=self._uncoupled_squares,
        )

    def intervals(self, asked: float) -> list[float]:
        """For the limit, which is asked for by 0: two that are short beside the fastest rate."""
        root = 1 + math.sqrt(1 / self._model.patterns(1))
        rate = root * root + self._model.lam + abs(self._model.impact)
        refreshes = math.ceil(rate / _RATE_TIMES_INTERVAL)
        return [asked] if asked else [1 / refreshes, 0.5 / refreshes]

    def spectrum(self) -> Floats:
        larger = max(self.patterns, self.copies)
        overlaps = spectra.marchenko_pastur(self._coupled, self._coupled / larger)
        return np.sqrt(overlaps * (larger / self.patterns)).astype(np.float32)

    def noise(self, squares: Array) -> Array:
        """L, from Σ A²."""
        return (squares + self._uncoupled_squares) * (self._model.alpha / self.patterns)

    def series(self, squares: Array, active: Array) -> dict[str, Array]:
        return {"sigma2": self.noise(squares) / rules(self._model).volatility_unit, "phi": active}


class Glass(FiniteSystem):
    """y ← √((1 + η)/2)·Vᵀ(e∘Vs) + √((1 - η)/2)·UᵀKUs + κs, with e on the semicircle.

    e + 2 is positive, so the first term is a game's with g² ∝ e + 2, less a multiple of s.
    The model has the fields `eta` and `kappa`.
    """

    def __init__(self, model: Any, copies: int) -> None:
        super().__init__(copies)
        self._eta, self._symmetric = model.eta, math.sqrt((1 + model.eta) / 2)
        own = model.kappa - 2 * self._symmetric
        sharpness = coins.sharpness(model.decision_noise())
        low, high = model.states
        self.dynamics = Dynamics(
            low, high, bid=0.0, own=own, decay=0.0, gain=1.0, drift=0.0, sharpness=sharpness
        )

    def spectrum(self) -> Floats:
        values = spectra.semicircle(self.copies)
        parts = [np.sqrt(self._symmetric * (values + 2))]
        if self._eta < 1:
            parts.append(math.sqrt((1 - self._eta) / 2) * values[self.copies // 2 :])
        return np.concatenate(parts).astype(np.float32)

    def series(self, squares: Array, active: Array) -> dict[str, Array]:
        series = {"magnetisation": 2 * active - 1}
        if self._eta == 1:
            series["energy"] = 1 - squares / (2 * self.copies)
        return series


_SYSTEMS: dict[str, Any] = {"patterns": Game, "gaussian": Glass}
"""By the ensemble that a model names."""


def system_of(model: Model, copies: int) -> FiniteSystem:
    if ensemble := ensemble_of(model):
        return _SYSTEMS[ensemble](model, copies)
    raise InputError(
        f"the spectral method needs the spectrum of a model's couplings, and {model.name} gives "
        "only its effective process: use «method=eo», which takes any model"
    )
