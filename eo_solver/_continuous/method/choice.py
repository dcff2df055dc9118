"""Choosing the processor. A GPU must pass a self-test, and CuPy must be able to run the rule."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import InputError, RunError, described
from ..._kernels.tiles import MOST_COPIES, TILE
from ..._machine import devices
from ..._models.continuous import Gaussian
from ..._solver.settings import Settings
from ..memory.state import State
from ..operators.base import Coupler
from ..operators.eo import EoCoupler
from ..operators.spectral import SpectralCoupler
from ..operators.spectral_gpu import GpuSpectralCoupler
from ..processors.cpu import Processor
from ..processors.gpu import GpuProcessor
from ..replica import AUTO, Streams, precision_of
from ..rules.base import Member, Observation
from ..rules.trial import Trial
from ..stepping.integrator import FixedStep, Integrator
from ..tensors.spectral import GpuSpectralTensor, SpectralTensor

_close = partial(np.allclose, rtol=1e-4, atol=1e-4)
GPU_FROM = 2**20
"""The numbers in the state from which `auto` takes a GPU. With fewer, launches cost the most."""
_TRIAL_STEP = 0.01
"""It is tried in the place of an adaptive step, and is a share of the time between records."""


def choose(
    backend: str, trial: Trial, settings: Settings, needed: float, node_rank: int
) -> type[Processor]:
    """Choose for replicas that need that many bytes each. `auto` falls back on the CPU."""
    if backend == "numpy":
        raise InputError("continuous agents have no «backend=numpy»: their rule is NumPy already")
    is_full = precision_of(settings.options) == "full"
    if backend == "gpu" and (is_full or trial.rule.memory):
        what = "«precision=full»" if is_full else "a rule with delays or learning"
        raise InputError(f"{what} runs on the CPU only, and not with «backend=gpu»")
    if is_full or trial.rule.memory or (backend == "auto" and trial.footprint.state < GPU_FROM):
        return Processor
    if max((max(each) for each in trial.footprint.matrices), default=0) > MOST_COPIES:
        if backend == "gpu":
            raise InputError(f"a GPU takes at most {MOST_COPIES} «copies»: use more «replicas»")
    elif devices.take_gpu(backend, needed, "use fewer «copies»", node_rank, self_test):
        try:
            dt = settings.options["dt"]
            dt = _TRIAL_STEP * settings.grid.spacing if dt == AUTO else dt
            _try_the_rule(trial, dt, precision_of(settings.options))
        except (InputError, RunError) as reason:
            devices.fall_back(backend, reason)
        else:
            return GpuProcessor
    return Processor


def self_test() -> None:
    """Compare every kernel with the CPU."""
    random, couplings = np.random.default_rng(0), Gaussian(1, 0.5, 0.3)
    cases: tuple[tuple[int, int, tuple[Callable[..., Coupler], ...]], ...] = (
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
    _test_a_tensor(random.standard_normal((3, 100)))
    noise = (2**64 - 1, 1027, 0.3, np.float32)
    with closing(gpu := GpuProcessor()), gpu.working():
        devices.require_same([gpu.get(gpu.gaussians(*noise))], [Processor().gaussians(*noise)])


def _test_a_tensor(vectors: Array) -> None:
    found = []
    for kind, on in ((GpuSpectralTensor, GpuProcessor()), (SpectralTensor, Processor())):
        with closing(on), on.working():
            sample = kind((vectors.shape[1],) * 4, False, Streams(0, 0), on)
            found.append([on.get(sample.contracted(1, list(on.put(vectors)), 1e-3))])
    devices.require_same(found[0], found[1], same=_close)


def _one_step(
    trial: Trial, dt: float | None, precision: str, processor: Processor
) -> tuple[State, Observation]:
    """The variables after one step, and what `observe` makes of them."""
    with closing(processor), processor.working(), np.errstate(all="ignore"):
        rule = trial.rule_for("spectral", trial.copies, Streams(0, 0), processor, precision)
        x, random = rule.begun(), np.random.default_rng(0)
        start = [Member(x, rule.field(x, 0))]
        (system,) = Integrator(rule).run(start, 0, 1, FixedStep(dt, random, random))
        return State(map(processor.get, system.x)), rule.observation(system.x, system.h, dt or 1)


def _mostly_close(found: Array, expected: Array) -> bool:
    """Rounding may send a few copies to the other side of a jump."""
    size = 1e-3 * np.abs(np.nan_to_num(expected)).mean()
    return bool(np.isclose(found, expected, 1e-3, size, equal_nan=True).mean() > 0.9)


def _agree(
    found: Array | float, expected: Array | float, nearby: Array | float, rounding: float
) -> bool:
    """A series may be 0 but for rounding. Its value at a state `nearby` shows how large that is."""
    slack = 1e-3 * np.abs(expected).max() + 10 * np.abs(expected - nearby).max() + rounding
    return bool(np.isclose(found, expected, 0, np.nan_to_num(slack), equal_nan=True).all())


def _try_the_rule(trial: Trial, dt: float | None, precision: str) -> None:
    expected, series = _one_step(trial, dt, precision, Processor())
    try:
        found, observed = _one_step(trial, dt, precision, GpuProcessor())
    except RunError:
        raise
    except Exception as error:
        fault = described(error)
    else:
        fault = "it gives other numbers than NumPy"
        if all(map(_mostly_close, found, expected)):
            with np.errstate(all="ignore"):
                rule = trial.rule_for(
                    "spectral", trial.copies, Streams(0, 0), Processor(), precision
                )
                ours = rule.observation(found, rule.field(found, dt or 1), dt or 1).values()
            rounding = (1e-6 if precision == "single" else 1e-13) * min(
                np.abs(x * 1.0).max() or 1 for x in found
            )
            triples = zip(observed.values(), ours, series.values(), strict=True)
            if all(_agree(*each, rounding) for each in triples):
                return
            fault = "its observe gives other numbers than NumPy"
    raise InputError(f"CuPy cannot run the rule of {trial.rule.model.name} ({fault})")
