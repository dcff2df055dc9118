"""What a result measures from the paths that it has kept."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._core import advice, console
from ..._core.arrays import Array
from ..._core.notes import Fault
from ..._report.curves import Curves, yields_to_a_series
from ..._report.summary import Summary
from ..._statistics.estimates import Curve
from ..._statistics.paths import Bins, Choice, Function, SampledPaths
from ..method import Views

Times = tuple[float, float] | None
_BIASED = 0.02
"""The `step_bias` from which a curve warns."""
_ROUNDED = "the paths are kept to six digits, and that rounding shows in this curve. "


def over_changing_times(summary: Summary, name: str) -> str:
    first, last = summary.info["window"]
    return (
        f"the window from t = {first} to {last} is still drifting or ageing, so this curve of "
        f"{name} is a mean over changing times, and not a stationary one"
    )


def doubts_of_paths(paths: SampledPaths) -> Iterator[str]:
    if paths.step_bias > _BIASED:
        yield (
            f"the step is long for the agents' own motion, and may move this curve by "
            f"{min(paths.step_bias, 0.5):.0%} or more. Compare with a new run at "
            + advice.options(dt=paths.finer_step)
        )
    if paths.feels_floor:
        yield (
            f"some of {paths.name} is held at {paths.floor:g}, and would have gone on falling, "
            "so this curve is wrong. Write the rule for the logarithm, as docs/measurements.md does"
        )


class Measurements(Curves):
    _views: Views

    @abstractmethod
    def summary(self, window: Times = None) -> Summary: ...

    @abstractmethod
    def _paths_within(self, of: Choice, window: Times) -> SampledPaths: ...

    @abstractmethod
    def _copies_within(self, of: str, window: Times) -> SampledPaths:
        """One of `Views.per_copy`, as paths of one record."""

    @abstractmethod
    def _is_drifting(self, window: Times) -> bool:
        """Whether the model's own series drift there."""

    def _measured(
        self,
        curve: Callable[[SampledPaths], Curve],
        own_doubt: Callable[[SampledPaths, Curve], str],
        paths: SampledPaths,
        window: Times,
        is_a_mean: bool = True,
    ) -> Curve:
        found, summary = curve(paths), self.summary(window)
        doubts: list[str] = [
            x for x in summary.notes if isinstance(x, Fault) or x.code == "rounding"
        ]
        first, last = summary.info["window"]
        if is_a_mean and first < last and (self._is_drifting(window) or paths.is_drifting()):
            doubts.append(over_changing_times(summary, paths.name))
        for doubt in filter(None, (*doubts, *doubts_of_paths(paths), own_doubt(paths, found))):
            console.warn(doubt)
        return found

    @yields_to_a_series
    def kept_paths(self, of: Choice = None) -> Array:
        """The paths of the agents that each replica has kept, as (replicas, times, agents).

        They are rounded to six digits. Any further axes of a variable come before the agents.

        Args:
            of: The name of a system's variable, or the number of a state's row. By default it is
                the first. A tuple such as `("x", 1)` picks along a variable's further axes, and the
                name of a series gives that as the path of one agent.

        Example:
            >>> eo.solve(eo.Network(gain=2), time=4, copies=256, keep=10).kept_paths().shape
            (8, 5, 10)
        """
        return self._views.whole_paths(of)

    @yields_to_a_series
    def autocorrelation(
        self, of: Choice = None, window: Times = None, through: Function | None = None
    ) -> Curve:
        """⟨x(t)·x(t + τ)⟩ over the kept agents and the window, for τ up to half of the window.

        The mean of x is not taken off. It warns if the window is still drifting.

        Args:
            of: What x is, as for `kept_paths`.
            window: The first and last time, by default those of the summary.
            through: A function to apply to each value of x first, such as `np.tanh`.

        Example:
            >>> result = eo.solve(eo.Network(gain=0, temperature=1), time=40, copies=1024)
            >>> lags, means, errors = result.autocorrelation()
            >>> print(lags[:3], means[:3].round(1))
            [0 1 2] [1.  0.4 0.1]
        """

        def doubt(paths: SampledPaths, curve: Curve) -> str:
            remedy = f"Let the rule keep {paths.name} small"
            return _ROUNDED + remedy if paths.is_blurred(None) else ""

        paths = self._paths_within(of, window).through(through)
        return self._measured(SampledPaths.autocorrelation, doubt, paths, window)

    @yields_to_a_series
    def power_spectrum(
        self, of: Choice = None, window: Times = None, through: Function | None = None
    ) -> Curve:
        """The density of power S(f) of one agent's x, by Welch's method.

        The frequency f is in cycles per unit of time. S is one-sided: its integral over f > 0 is
        the variance of x about the agent's own mean in time. It warns if the window is still
        drifting, or if the records are too far apart. The arguments are as for `autocorrelation`.
        """

        def doubt(paths: SampledPaths, curve: Curve) -> str:
            if finer := paths.finer_spacing():
                return (
                    f"the records are too far apart for the spectrum of {paths.name}: it moves "
                    "between them, and those frequencies pass for lower ones. Solve it again with "
                    + advice.options(every=finer)
                )
            cause = f"Either {paths.name} is at rest, or its moves are small beside its size"
            return _ROUNDED + cause if paths.is_blurred((1,)) else ""

        paths = self._paths_within(of, window).through(through)
        return self._measured(SampledPaths.power_spectrum, doubt, paths, window)

    @yields_to_a_series
    def distribution(
        self,
        of: Choice = None,
        window: Times = None,
        through: Function | None = None,
        bins: Bins = None,
    ) -> Curve:
        """The probability density of x over the kept agents and the window.

        It warns if the window is still drifting. The first arguments are as for `autocorrelation`.

        Args:
            of: What x is. For two-state agents it is "score", the default, at the last time; or
                "activity", the share of the window that an agent spends in its upper state.
            window: The first and last time.
            through: A function to apply to each value of x first.
            bins: How many equal bins there are, or their edges. By default there are 60, or more
                if heavy tails would crowd most values into a few.
        """

        def doubt(paths: SampledPaths, curve: Curve) -> str:
            if paths.is_blurred(tuple(np.arange(paths.values.ndim))):
                return _ROUNDED + f"The values of {paths.name} hardly differ"
            if bins is None and (middle := paths.hidden_middle(curve)):
                return (
                    f"half of the values of {paths.name} lie between {middle[0]:.2g} and "
                    f"{middle[1]:.2g}, and its tails are so long that equal bins hide the shape "
                    "there. Give distribution the edges as bins, or a logarithm as through"
                )
            return ""

        own = self._views.per_copy
        of = own[0] if own and of is None else of
        is_own = isinstance(of, str) and of in own
        paths = self._copies_within(str(of), window) if is_own else self._paths_within(of, window)
        density = partial(SampledPaths.distribution, bins=bins)
        return self._measured(
            density, doubt, paths.through(through), window, str(of) not in own[:1]
        )
