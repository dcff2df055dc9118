"""Trying a rule at a small size: to refuse a faulty one, and to recognise it again."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._code.reach import Reach
from ..._code.record import SEPARATOR, Code, is_within_one_function
from ..._core import console
from ..._core.arrays import Array
from ..._core.errors import BrokenContract
from ..._core.names import as_known
from ..._machine import resources
from ..._models.continuous import Flow, Gaussian, Map, Spectrum
from ..._models.parameters import is_built_in
from ..._models.system import Equations, System
from ..._solver.settings import Settings
from ..memory.state import State
from ..operators.base import Coupler, in_own_unit
from ..operators.direct import DirectCoupler, DirectSample
from ..operators.eo import EoCoupler, EoSample
from ..operators.source import Samplers
from ..operators.spectral import SpectralCoupler, SpectralSample
from ..operators.spectral_full import FullSpectralCoupler, FullSpectralSample
from ..operators.spectral_gpu import GpuSpectralCoupler, GpuSpectralSample
from ..processors.cpu import Processor
from ..replica import FINGERPRINT_COPIES, PATHS, START, Streams
from ..tensors.base import TensorSample
from ..tensors.direct import DirectTensor
from ..tensors.eo import EoTensor
from ..tensors.spectral import TERMS, FullSpectralTensor, GpuSpectralTensor, SpectralTensor
from . import agents, footprint
from .agents import AgentRule
from .base import Probe, Rule
from .footprint import Footprint
from .signatures import asks_for_past
from .systems import SystemRule

_SCALES = (1, -1, 1e-3, 30)
"""A rule is recognised by its values at its first state, and at these multiples of a wider one."""
_SAME = 1e-6
"""The share of a period by which a clock's changes may be rounded."""
_SMALLER = 4
"""A system is also begun at this fraction of the trial's size, to see how its arrays grow."""


def _up_to_order_4(kind: type[SpectralTensor]) -> Callable[..., TensorSample]:
    """A run by `spectral` refuses higher orders, but a trial or a control run takes any."""
    return lambda shape, *more: (kind if len(shape) in TERMS else EoTensor)(shape, *more)


_SPECTRAL = Samplers(SpectralSample, _up_to_order_4(SpectralTensor))
_ON_A_GPU = Samplers(GpuSpectralSample, _up_to_order_4(GpuSpectralTensor))
_IN_FULL = Samplers(FullSpectralSample, _up_to_order_4(FullSpectralTensor))
_WAYS: dict[str, tuple[Callable[..., Coupler], Samplers]] = {
    "spectral": (SpectralCoupler, _SPECTRAL),
    "spectral on gpu": (GpuSpectralCoupler, _ON_A_GPU),
    "spectral in full": (FullSpectralCoupler, _IN_FULL),
    "eo": (EoCoupler, Samplers(EoSample, EoTensor)),
    "direct": (DirectCoupler, Samplers(DirectSample, DirectTensor)),
}
"""How each method applies the couplings of agents, and the matrices and tensors of a system."""


class Trial(NamedTuple):
    rule: AgentRule | SystemRule
    """The small rule that was tried."""
    copies: int
    """The size at which it was tried."""
    series: list[str]
    arrays: dict[str, Array]
    """The arrays that `observe` returned."""
    fingerprint: Array
    """Values of all the rule's methods."""
    couplings: Gaussian | Spectrum | None
    """The law of the couplings. A system has none."""
    moving: list[bool]
    """As `Rule.moving`."""
    precise: bool
    """Whether a twin can be resolved: it displaces float64, and no method rounds to float32."""
    footprint: Footprint
    unseeded: list[str]
    """As `Rule.unseeded`."""
    sends_its_state: bool
    """Whether the outputs are the state, or its first rows."""
    is_noisy: bool
    """Whether it is a system with a noise at its start."""

    def has(self, fingerprint: Array) -> bool:
        """It allows for the rounding of another machine. A system's products are in float32."""
        rough = not self.couplings or self.rule.first[0].dtype == np.float32
        slack = 1e-4 if rough else 1e-11
        return self.fingerprint.shape == fingerprint.shape and np.allclose(
            self.fingerprint, fingerprint, slack, slack, equal_nan=True
        )

    def pushed_agents(self, settings: Settings) -> int:
        """How many feel the push of a response, at the full size."""
        if not isinstance(self.rule, SystemRule):
            return settings.copies
        name = as_known(settings.options["response_to"], self.rule.named)
        entry = np.asarray(self.rule.named[name]).itemsize
        return max(round(self.footprint.named[name] / entry), 1)

    def warn_of_unseeded(self, names: Sequence[str]) -> None:
        console.warn(
            f"model {self.rule.model.name}: start gives another {' and '.join(names)} each time, "
            "from the same random numbers. So no seed repeats this run, and a replica that is "
            "resumed or lengthened begins again. Draw from the argument `random`, as "
            "scipy.sparse.random(…, random_state=random) does, and give its eigs or svds a v0"
        )

    def refuse_shared_state(self) -> None:
        """Replicas share the model, so none may leave its own numbers there, or in a global.

        Those follow the seed, there and back again, as no cache or counter does.
        """

        def left_by(seed: int) -> Code:
            with np.errstate(all="ignore"):
                self.rule.probe(self.rule.begin(np.random.default_rng(seed), self.copies).first)
            return Reach(self.rule.model).parts

        if self.rule.guard.trusted:
            return
        first, other, again = map(left_by, (0, 1, 0))
        kept = [path for path, part in first.items() if other.get(path) != part == again.get(path)]
        if kept and not is_within_one_function(kept):
            raise BrokenContract(
                f"model {self.rule.model.name} keeps numbers of one replica in "
                f"{kept[0].split(SEPARATOR)[-1]}, which all replicas share. Let start return "
                "them: as a row of the state that never moves, or as a constant of a System"
            )

    def rule_for(
        self,
        method: str,
        copies: int,
        streams: Streams,
        processor: Processor,
        precision: str = "double",
    ) -> Rule:
        """Returns one replica's rule. Its `start` runs in double precision in any case."""
        way = f"{method} in full" if precision == "full" else f"{method} on {processor.name}"
        coupler, sample = _WAYS.get(way, _WAYS[method])
        processor.products = np.float64 if precision == "full" else np.float32
        tried, random = self.rule, streams.of(START)
        rule: Rule
        if isinstance(tried, SystemRule):
            rule = SystemRule(tried.model, processor, sample).begin(random, copies, tried.variables)
            if self.is_noisy:
                rule.couplings.expect_noise()
        else:
            assert self.couplings
            law, unit = in_own_unit(self.couplings)
            couplings = coupler(law, copies, streams, processor)
            rule = AgentRule(tried.model, tried.timed, processor, couplings, unit)
            rule.begin(random, copies)
        if precision == "single":
            processor.real, rule.has_compiled_noise = np.float32, True
        if precision == "full":
            wide = (x.astype(float) if x.dtype.kind == "f" else x for x in rule.first)
            rule.first = rule.first.having(wide)
        return rule


def _probes(rule: Rule) -> list[Probe]:
    """Agents that all start alike would show the rule at one point only, so they are spread."""
    probes, random = [rule.probe(rule.first)], np.random.default_rng(2)
    spread = {v: rule.first[v].copy() for v in rule.floats}
    for x in spread.values():
        x += random.uniform(size=x.shape).astype(x.dtype)
    for scale in _SCALES if spread else ():
        scaled = {v: np.asarray(scale * x) for v, x in spread.items()}
        state = rule.first.having(scaled.get(v, x) for v, x in enumerate(rule.first))
        try:
            probes.append(rule.probe(state))
        except BrokenContract:
            raise
        except Exception:  # The rule need not be defined there.
            continue
    return probes


def _is_a_wrapped_clock(rule: Rule, probes: Sequence[Probe], part: int) -> bool:
    """Whether its change is always the same but for whole periods, which the rule takes off."""

    def rate(probe: Probe) -> Array:
        return rule.split([probe.rates[v] for v in rule.floats])[part]

    first = rate(probes[0])
    if not np.isfinite(gaps := np.abs([rate(each) - first for each in probes])).all():
        return False
    period = gaps.min(initial=np.inf, where=gaps > _SAME * gaps.max())
    if period == np.inf or np.abs(gaps / period - np.round(gaps / period)).max() > _SAME:
        return False

    def following(shift: float) -> Array:
        x = rule.first.copied()
        rule.parts(x)[part] += shift + period / 10  # Off the edge of the period.
        return rate(rule.probe(x)) + shift

    with suppress(Exception):  # The rule need not be defined there.
        misses = np.abs([following(period), following(-period)] - following(0)).min(axis=0)
        return bool(misses.max() <= _SAME * period)
    return False


def _moving(rule: Rule, probes: Sequence[Probe]) -> list[bool]:
    """Those of `Rule.moving` that are no clocks. A twin must differ somewhere."""
    moving = rule.moving(probes)
    if not (rule.floats and any(moving)):
        return moving
    noisy = np.concatenate([np.ravel(probes[0].noisy[v]) for v in rule.floats])
    quiet = ~np.broadcast_to(noisy, len(moving))
    own = [
        moves and not (quiet[k] and _is_a_wrapped_clock(rule, probes, k))
        for k, moves in enumerate(moving)
    ]
    return own if any(own) else moving


def _sends_its_state(rule: Rule) -> bool:
    with suppress(Exception):  # The rule need not be defined there.
        x = rule.first[0]
        x = x + np.random.default_rng(3).uniform(-3, 3, x.shape).astype(x.dtype)
        output = rule.outputs(State([x]), 0)[0].ravel()
        return np.array_equal(output, x.ravel()[: output.size])
    return False


def _tried(
    rule: AgentRule | SystemRule,
    copies: int,
    couplings: Gaussian | Spectrum | None,
    sizes: Callable[..., Footprint],
) -> Trial:
    """`sizes` gives the footprint of a rule that has begun."""
    with rule.guard_checking():
        probes = _probes(rule.begin(np.random.default_rng(0), copies))
    rule.refuse_changed_constants(rule.first, 0)
    law = agents.law_of(couplings) if couplings else np.zeros(0)
    fingerprint = np.concatenate([law, *(each.values for each in probes)])
    moving = _moving(rule, probes)
    precise = probes[0].precise and (any(moving) or bool(rule.first.matrices))
    series, arrays = probes[0].observed
    found = (fingerprint, couplings, moving, precise, sizes(rule), rule.unseeded())
    is_noisy = isinstance(rule, SystemRule) and rule.has_noise(rule.first, 0)
    return Trial(rule, copies, list(series), arrays, *found, _sends_its_state(rule), is_noisy)


def _of_agents(model: Flow | Map, copies: int) -> Trial:
    def sizes(rule: AgentRule) -> Footprint:
        rows = rule.first[0].size // FINGERPRINT_COPIES
        outputs = rule.outputs(rule.first, 0)[0].size // FINGERPRINT_COPIES
        return Footprint(rows * copies, outputs * copies, rows * PATHS, [(copies, copies)], {})

    rule = AgentRule(model, agents.timed_methods(model), Processor(), agents.Uncoupled())
    rule.refuse_random_couplings(agents.law_of(couplings := agents.couplings_of(model)))
    return _tried(rule, FINGERPRINT_COPIES, couplings, sizes)


def _of_system(model: System, copies: int) -> Trial:
    def new() -> SystemRule:
        return SystemRule(model, Processor(), _SPECTRAL)

    def sizes(rule: SystemRule) -> Footprint:
        return footprint.of_system(rule.named, getattr(rule, "first", ()), rule.shapes)

    if copies > FINGERPRINT_COPIES:
        smaller, small = new(), new()
        with suppress(Exception):
            smaller.begin(np.random.default_rng(0), FINGERPRINT_COPIES // _SMALLER)

        def grown(rule: SystemRule) -> Footprint:
            return sizes(rule).grown(sizes(smaller), _SMALLER, copies / FINGERPRINT_COPIES)

        # A rule may need its full size. If it is faulty, the message then has its true shapes.
        with suppress(Exception):
            return _tried(small, FINGERPRINT_COPIES, None, grown)
        grown(small).refuse_large_arrays(model, copies, resources.available_memory())
    return _tried(new(), copies, None, sizes)


def trial(model: Equations, copies: int) -> Trial:
    """Tries the model for a run with that many copies."""
    with np.errstate(all="ignore"):
        return _of_system(model, copies) if isinstance(model, System) else _of_agents(model, copies)


def _begun_if_it_names(model: Equations, *names: str) -> SystemRule | None:
    """A small rule, for a system whose code may use one of those. A faulty one is refused later."""
    if isinstance(model, System) and (is_built_in(model) or Reach(model).names & set(names)):
        with suppress(Exception), np.errstate(all="ignore"):
            rule = SystemRule(model, Processor(), _SPECTRAL)
            return rule.begin(np.random.default_rng(0), FINGERPRINT_COPIES)
    return None


def tensor_order(model: Equations) -> int:
    """The highest order among its tensors, or 0."""
    shapes = rule.shapes if (rule := _begun_if_it_names(model, "tensor")) else ()
    return max((len(each) for each in shapes if len(each) > 2), default=0)


def has_memory(model: Equations) -> bool:
    rule = _begun_if_it_names(model, "outer", "matrix")
    return asks_for_past(model) or bool(rule and rule.memory)
