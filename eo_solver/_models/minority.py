"""The effective process that the batch minority games share."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .base import Label, TimeScales, time_scales
from .parameters import OPTIONAL, is_built_in, option, optional, parameter
from .two_state import Model, Moments, Present, Step, WindowMeasures


def forgetting_rate() -> Any:
    return parameter("the rate at which scores are forgotten", 0.0, key="lambda")


def start_score() -> Any:
    return parameter("the initial score", 0.0, symbol="$y_0$")


def decision_temperature() -> Any:
    return optional("the noise of the decisions, in units of the score", "$T$")


def impact_correction() -> Any:
    return optional("the share of their own effect on the price that agents add back")


class Rules(NamedTuple):
    threshold: float
    """ε."""
    volatility_unit: float
    """The L(t,t) at which σ² = 1."""


class MinorityGame(Model):
    """y(t+1) = (1 - λ) y(t) - αε + αη s(t) - α Σ B(t,r) s(r) + √α z(t),

    with B = (I + G)⁻¹ and ⟨z zᵀ⟩ = L = B C Bᵀ. The Cholesky factor of L is A = B·W, and
    (I + G)·A = W gives its new row with no inversion, since G·A = (w/√α)·k.
    """

    _observables: ClassVar = {
        "sigma2": Label("volatility", r"$\sigma^2$", bursts=True),
        "H": Label("predictability", "$H$"),
        "chi": Label("integrated response", r"$\chi$"),
        "phi": Label("fraction active", r"$\phi$"),
        "n_act": Label("active speculators per pattern", r"$n_\mathrm{act}$"),
        "phi0": Label("fraction never active", r"$\phi_0$"),
        "phi1": Label("fraction always active", r"$\phi_1$"),
    }

    if TYPE_CHECKING:
        lam: float
        y0: float
        impact: float

        @property
        def alpha(self) -> float: ...

        def _rules(self) -> Rules:
            """What sets a game apart."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("lambda", self.lam, minimum=0)
        checks.real("temperature", option(self, "temperature"), minimum=0)

    def step(self, now: Present) -> Step:
        alpha = self.alpha
        root = math.sqrt(alpha)
        noise = now.factor * now.damping - self.weights()[0] / root * now.overlap
        memory = -alpha * now.solve(noise * now.damping)
        if impact := option(self, "impact"):
            memory[now.t] += alpha * impact
        return Step(
            noise=noise,
            memory=memory,
            decay=1 - self.lam,
            drift=-alpha * rules(self).threshold,
            gain=root,
        )

    def observe(self, moments: Moments) -> dict[str, Array]:
        low, high = self.states
        return {
            "sigma2": np.diag(moments.L) / rules(self).volatility_unit,
            "phi": (moments.mean - low) / (high - low),
        }

    def initial_score(self) -> float:
        return self.y0

    def decision_noise(self) -> float:
        return option(self, "temperature")

    def allows_matched(self) -> bool:
        return True

    def patterns(self, copies: int) -> float:
        return self.alpha * copies / self.weights()[0]

    def memory_time(self) -> float:
        return 1 / min(self.lam, 2 - self.lam) if self.lam else 0.0

    def transient(self) -> float:
        if not self.lam:  # Nothing is forgotten, but scores move by about α a step.
            return 10 * (abs(self.y0) + self.decision_noise()) / self.alpha
        return self.memory_time() * (3 + math.log1p(abs(self.y0) / self.alpha))

    def _check_batch(self) -> None:
        scores_stay_bounded(self.lam, 2)

    def _averages(self, window: WindowMeasures) -> dict[str, float]:
        means, (never, always) = window.series_means, window.frozen
        return {
            "sigma2": means["sigma2"],
            "H": window.persistent_noise / rules(self).volatility_unit,
            "chi": window.integrated_response,
            "phi": means["phi"],
            "phi0": never,
            "phi1": always,
        }


def rules(model: MinorityGame) -> Rules:
    return model._rules()


def refuse_other_equations(model: MinorityGame, what: str) -> None:
    """`what` knows a game by its parameters alone, and would answer for a subclass's parent."""
    parent = next(each for each in type(model).__mro__ if is_built_in(each))
    if parent is type(model):
        return
    values = {
        each.name: option(model, each.name) if each.name in OPTIONAL else getattr(model, each.name)
        for each in dataclasses.fields(parent)
    }

    def terms(game: MinorityGame) -> dict[str, object]:
        return {
            "step": getattr(game.step, "__func__", None),
            "initial_score": game.initial_score(),
            "weights": tuple(game.weights()),
            "states": tuple(game.states),
            "alpha": game.alpha,
            "_rules": rules(game),
        }

    ours, theirs = terms(parent(**values)), terms(model)
    if changed := [name for name in ours if ours[name] != theirs[name]]:
        raise InputError(
            f"{what} knows only the equations of {parent.__name__}, and the model {model.name} "
            f"changes them in its {' and '.join(changed)}. Solve it with eo_solver.solve, or write "
            "the finite game as a System"
        )


def online_time_scales(model: Any, interval: float = 0.0) -> TimeScales:
    """In P steps. A batch score is α times the on-line one, and λ > 1 does not overshoot."""
    y0, T = (min(abs(model.alpha * x), checks.LARGEST) for x in (model.y0, model.temperature))
    scaled = {"lam": min(model.lam, 1), "y0": math.copysign(y0, model.y0), "temperature": T}
    return time_scales(dataclasses.replace(model, **scaled))._replace(hold=max(interval, 1.0))


def scores_stay_bounded(lam: float, limit: float) -> None:
    """Scores are multiplied by 1 - 2λ/limit at each step."""
    if lam >= limit:
        raise InputError(
            f"lambda = {lam:g} makes the scores blow up: each step multiplies them by "
            f"{1 - 2 * lam / limit:g}. Use a lambda below {limit:g}"
        )


def checked_interval(mode: str, value: Any) -> float | None:
    if value is not None and mode != "online":
        raise InputError("«interval» is the time between the decisions of «mode=online»: give both")
    return None if value is None else checks.real("«interval»", value, above=0)
