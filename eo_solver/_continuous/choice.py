"""Choosing the processor. A GPU must pass a self-test, and CuPy must be able to run the rule."""

from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import InputError, RunError, described
from .._kernels.tiles import MOST_COPIES, TILE
from .._machine import devices
from .._models.continuous import Gaussian
from .._solver.settings import Settings
from . import rule
from .couplers.base import Streams
from .couplers.eo import EoCoupler
from .couplers.spectral import SpectralCoupler
from .couplers.spectral_gpu import GpuSpectralCoupler
from .integrator import Integrator, Member
from .processors.cpu import Processor
from .processors.gpu import GpuProcessor

_close = partial(np.allclose, rtol=1e-4, atol=1e-4)


def choose(
    backend: str, model: Any, trial: rule.Trial, settings: Settings, needed: float, node_rank: int
) -> type[Processor]:
    """For replicas that need that many bytes each. `auto` falls back on the CPU."""
    if backend == "numpy":
        raise InputError("continuous agents have no --backend numpy: their rule is NumPy already")
    if settings.copies > MOST_COPIES:
        if backend == "gpu":
            raise InputError(f"a GPU takes at most {MOST_COPIES} --copies: use more --replicas")
    elif devices.take_gpu(backend, needed, "use fewer --copies", node_rank, self_test):
        try:
            _try_the_rule(model, trial, settings.options["dt"])
        except (InputError, RunError) as reason:
            devices.fall_back(backend, reason)
        else:
            return GpuProcessor
    return Processor


def self_test() -> None:
    """Every kernel beside the CPU."""
    random, couplings = np.random.default_rng(0), Gaussian(1, 0.5, 0.3)
    cases: Any = (
        (2 * TILE, 1, (GpuSpectralCoupler, SpectralCoupler)),
        (320, 2, (EoCoupler, EoCoupler)),
    )
    for copies, count, kinds in cases:
        outputs, found = random.standard_normal((count, copies)), []
        for kind, processor in zip(kinds, (GpuProcessor(), Processor()), strict=True):
            with closing(processor), processor.working():
                coupler = kind(couplings, copies, Streams(0, 0), processor)
                fields = processor.zeros(outputs.shape, np.float64)
                for pair in zip(processor.put(outputs), fields, strict=True):
                    coupler.apply(*pair)
                found.append(processor.get(fields))
        devices.require_same(found[0], found[1], same=_close)


def _one_step(model: Any, trial: rule.Trial, dt: Any, processor: Processor, kind: Any) -> Any:
    with closing(processor), processor.working(), np.errstate(all="ignore"):
        x = processor.put(trial.state)
        coupler = kind(trial.couplings, x.shape[-1], Streams(0, 0), processor)
        integrator = Integrator(model, coupler, processor, x)
        system = Member(x, integrator.field(integrator.output(x)))
        (system,) = integrator.run([system], dt, 1, np.random.default_rng(0))
        rule.observed(model, model.observe(system.x, system.h), processor.get)
        return processor.get(system.x)


def _try_the_rule(model: Any, trial: rule.Trial, dt: Any) -> None:
    expected = _one_step(model, trial, dt, Processor(), SpectralCoupler)
    try:
        found = _one_step(model, trial, dt, GpuProcessor(), GpuSpectralCoupler)
    except RunError:
        raise
    except Exception as error:
        fault = described(error)
    else:
        # Rounding may send a few copies to the other side of a jump.
        if np.isclose(found, expected, 1e-3, 1e-3, equal_nan=True).mean() > 0.9:
            return
        fault = "it gives other numbers than NumPy"
    raise InputError(f"CuPy cannot run the rule of {model.name} ({fault})")
