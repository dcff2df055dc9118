"""What the three methods share, and how they differ in their sizes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ..._core import advice
from ..._core.errors import InputError
from ..._models.base import TimeScales
from ..._models.continuous import Spectrum
from ..._models.system import Equations, System
from ..._run.job import Options
from ..._solver.engine import Controls, Engine
from ..._solver.method import Method
from ..._solver.settings import Settings
from ..checks.controls.measured import UNFELT, Measured
from ..checks.controls.stages import Order, orders
from ..replica import RESPONSE, Trajectory, is_whole, response_time, twins_of
from ..rules.signatures import asks_for_past, longest_delay_of
from .files import ContinuousFiles, SpectralFiles
from .options import FLAGS, grid_of, options_of
from .remarks import ContinuousRemarks
from .views import ContinuousViews, EoViews

_DELAYS_OF_A_PLATEAU = 3
"""The last quarter of a run is shorter than a delay, unless it begins after so many of them."""
_SHORTEST_AXIS = 30
"""By `eo`, the longest axis of a tensor may be at most this many times its shortest."""


def _order_of(model: Equations) -> int:
    from ..rules.trial import tensor_order  # Imports numba.

    return tensor_order(model)


def _refuse_too_many_records(agents: int, settings: Settings) -> None:
    """Each record takes a pattern of its own, and there are only as many patterns as agents."""
    if (records := settings.furthest_record) > agents:
        every = settings.grid.spacing * math.ceil(records / agents)
        limit = "«max_steps»" if settings.max_record else "«time»"
        raise InputError(
            f"the whole response takes no more records than agents, and this run has {records:,} "
            f"for {agents:,}: give at least {advice.options(every=every)}, a shorter {limit}, or "
            "more «copies»"
        )


class _Continuous(Method):
    family, time_keyword, flags = "continuous", "time", FLAGS
    files, views, remarks = ContinuousFiles(), ContinuousViews, ContinuousRemarks
    options, grid = staticmethod(options_of), staticmethod(grid_of)
    has_controls = True
    tensor_copies: ClassVar[Mapping[int, int]]
    """The default size of a system with tensors, for each order that the method takes."""

    def memory(self, shape: Sequence[float], last: int) -> float:
        """The bytes that a running replica begins with, for a matrix or a tensor of that shape."""
        return 25 * sum(shape) if len(shape) == 2 else 200 * len(shape) * max(shape)

    def suits(self, model: Equations) -> bool:
        return _order_of(model) in (0, *self.tensor_copies)

    def default_copies(self, model: Equations) -> int:
        return self.tensor_copies.get(_order_of(model), self.defaults["copies"])

    def _check_tensor(self, shape: Sequence[float], tried: Sequence[int]) -> None:
        """The shapes are those at the full size, and in the trial."""
        if len(shape) not in self.tensor_copies:
            raise InputError(
                f"{advice.options(method=self.name)} takes no tensor of the order {len(shape)}: "
                "solve with «method=eo»"
            )

    def copies(self, model: Equations, asked: int | None) -> int:
        """A system has the size that is asked for."""
        copies = asked or self.default_copies(model)
        return copies if isinstance(model, System) else self._rounded(copies)

    def _rounded(self, copies: int) -> int:
        return -(-copies // 64) * 64

    def may_fail(self, model: Equations) -> bool:
        return True

    def time_scales(self, model: Equations, options: Mapping[str, Any]) -> TimeScales:
        """A response has a transient of its own, and a delay is a memory."""
        scales = super().time_scales(model, options)
        if asks_for_past(model):
            delay = longest_delay_of(model)
            calm = max(scales.transient, _DELAYS_OF_A_PLATEAU * delay)
            scales = TimeScales(max(scales.memory, delay), calm, plateau=True)
        return scales._replace(transient=scales.transient + 1.25 * response_time(options))

    def resolution(self, options: Mapping[str, Any]) -> float:
        """Steps let what is conserved leak: adaptive ones by a few of their tolerances, and fixed
        ones by as much as draws no note on the step."""
        return 10 * options.get("step_tolerance", 0) or (UNFELT if options["dt"] else 0.0)

    def series_begins(self, settings: Settings, replica: Trajectory) -> dict[str, int]:
        begins = twins_of(settings.options, settings.grid)
        return dict.fromkeys(replica.responses, begins.pop(RESPONSE, 0)) | begins

    def controls(
        self, model: Equations, settings: Settings, replicas: Sequence[Trajectory], made: Controls
    ) -> Mapping[int, Order]:
        return orders(model, Measured(replicas, settings, made), ContinuousSpectral())

    def check(self, model: Equations, settings: Settings) -> None:
        from ..rules.trial import trial  # Imports numba.
        from ..twins.group import series_of_twins

        tried, twins = trial(model, settings.copies), twins_of(settings.options, settings.grid)
        tried.refuse_shared_state()
        for k, shape in enumerate(tried.footprint.matrices):
            if len(shape) > 2:
                self._check_tensor(shape, tried.rule.shapes[k])  # type: ignore[union-attr]
        if tried.unseeded:
            tried.warn_of_unseeded(tried.unseeded)
        own = {*tried.series, *tried.arrays}
        if name := min(own.intersection(series_of_twins(tried, settings)), default=""):
            raise InputError(f"model {model.name} has a series {name} of its own: rename that")
        near = [k for k in ("lyapunov", "response_from") if k in settings.options]
        if "push" in settings.options:
            near.remove("response_from")
        if near and not tried.precise:
            raise InputError(
                "a twin is so near to the state that only float64 resolves it. If the state is "
                f"continuous, let the methods of {model.name} return that. Otherwise "
                + ("leave out «lyapunov»" if "lyapunov" in near else "give a finite «push»")
            )
        if is_whole(settings.options):
            _refuse_too_many_records(tried.pushed_agents(settings), settings)
        if twins.get(RESPONSE, 0) >= settings.last_record:
            raise InputError(
                f"«response_from» {settings.options['response_from']} must be before the last "
                f"time, {settings.grid.time(settings.last_record)}: give a longer «time»"
            )

    def engine(
        self, model: Equations, settings: Settings, backend: str, options: Options
    ) -> Engine:
        from .engine import ContinuousEngine

        return ContinuousEngine(model, settings, backend, options)


class ContinuousSpectral(_Continuous):
    name, purpose = "spectral", "is the fastest"
    defaults = {"copies": 2**15, "replicas": 8, "max_steps": 10_000}
    tensor_copies = {3: 4096, 4: 2048}
    files = SpectralFiles()

    def _rounded(self, copies: int) -> int:
        return 1 << (max(copies, 256) - 1).bit_length()


class ContinuousEo(_Continuous):
    name, purpose = "eo", "gives the correlation at all times"
    defaults = {"copies": 8192, "replicas": 8, "max_steps": 2000}
    tensor_copies = dict.fromkeys(range(3, 7), 4096)
    views = EoViews

    def check(self, model: Equations, settings: Settings) -> None:
        super().check(model, settings)
        if not isinstance(model, System) and isinstance(model.couplings(), Spectrum):
            raise InputError(
                "«method=eo» draws Gaussian couplings: a Spectrum needs spectral or direct"
            )

    def _check_tensor(self, shape: Sequence[float], tried: Sequence[int]) -> None:
        is_fixed = [length == small for length, small in zip(shape, tried, strict=True)]
        if (any(is_fixed) and not all(is_fixed)) or _SHORTEST_AXIS * min(shape) < max(shape):
            raise InputError(
                "«method=eo» needs a tensor whose axes are all long, and grow with n, unlike those "
                f"of {tuple(map(round, shape))}. In the place of a short axis, draw a list of "
                "matrices or tensors; or solve with «method=spectral»"
            )

    def memory(self, shape: Sequence[float], last: int) -> float:
        return 1000 * sum(shape) + 40 * last**2


class ContinuousDirect(_Continuous):
    name, purpose = "direct", "stores the dense matrix or tensor"
    defaults = {"copies": 1024, "replicas": 16, "max_steps": 10_000}
    tensor_copies = {3: 128, 4: 40, 5: 20, 6: 12}

    def memory(self, shape: Sequence[float], last: int) -> float:
        return 16 * math.prod(shape)
