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
from .couplers.base import Streams
from .couplers.eo import EoCoupler
from .couplers.spectral import SpectralCoupler
from .couplers.spectral_gpu import GpuSpectralCoupler
from .processors.cpu import Processor
from .processors.gpu import GpuProcessor
from .replica import AUTO
from .rules.base import Member
from .rules.trial import Trial
from .stepping.integrator import Integrator

_close = partial(np.allclose, rtol=1e-4, atol=1e-4)
_TRIAL_STEP = 0.01
"""In the place of an adaptive one, as a share of the time between two records."""


def choose(
    backend: str, trial: Trial, settings: Settings, needed: float, node_rank: int
) -> type[Processor]:
    """For replicas that need that many bytes each. `auto` falls back on the CPU."""
    if backend == "numpy":
        raise InputError("continuous agents have no --backend numpy: their rule is NumPy already")
    if max((max(each) for each in trial.footprint.matrices), default=0) > MOST_COPIES:
        if backend == "gpu":
            raise InputError(f"a GPU takes at most {MOST_COPIES} --copies: use more --replicas")
    elif devices.take_gpu(backend, needed, "use fewer --copies", node_rank, self_test):
        try:
            dt = settings.options["dt"]
            _try_the_rule(trial, _TRIAL_STEP * settings.grid.spacing if dt == AUTO else dt)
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


def _one_step(trial: Trial, dt: Any, processor: Processor) -> list[Any]:
    with closing(processor), processor.working(), np.errstate(all="ignore"):
        rule = trial.rule_for("spectral", trial.copies, Streams(0, 0), processor)
        x, random = list(map(processor.put, rule.first)), np.random.default_rng(0)
        (system,) = Integrator(rule).run([Member(x, rule.field(x, 0))], 0, dt, 1, (random, random))
        rule.observe(system.x, system.h, dt or 1)
        return list(map(processor.get, system.x))


def _try_the_rule(trial: Trial, dt: Any) -> None:
    expected = _one_step(trial, dt, Processor())
    try:
        found = _one_step(trial, dt, GpuProcessor())
    except RunError:
        raise
    except Exception as error:
        fault = described(error)
    else:
        # Rounding may send a few copies to the other side of a jump.
        sizes = [1e-3 * np.abs(np.nan_to_num(each)).mean() for each in expected]
        triples = zip(found, expected, sizes, strict=True)
        if all(np.isclose(a, b, 1e-3, size, equal_nan=True).mean() > 0.9 for a, b, size in triples):
            return
        fault = "it gives other numbers than NumPy"
    raise InputError(f"CuPy cannot run the rule of {trial.rule.model.name} ({fault})")
