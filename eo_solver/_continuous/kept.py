"""The paths that a replica keeps of some of its agents. docs/file-format.md has their layout."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import advice
from .._core.arrays import Array
from .._core.errors import InputError
from .._solver.settings import Settings
from .._statistics.paths import SampledPaths
from .replica import FLOORS, Trajectory, by_name, is_single, key_of
from .stepping.notes import bias_of_motion

Codes = NDArray[np.uint32]
"""The leading halves of float64 numbers: six digits, over a range that float32 has not."""
MOST_BYTES = 19.8e6
"""Of one variable's paths in all the replicas, unless the user says how many to keep."""
_BETWEEN = 16
"""One in this many of the kept agents is kept at a time between two records too."""
_GOLDEN = (5**0.5 - 1) / 2
_HALF_OF_A_CODE, _HALF_A_WORD = np.uint64(2**31), np.uint64(32)
_SIZE_BITS = 0x7FFFFFFF
_ROUNDING = 2.0**-21
"""The largest share of a number that its code loses."""
_RISEN = 1e3
"""An agent has come back from the floor once it is this many times above it."""


def encoded(values: Any) -> Codes:
    bits = np.array(values, float, order="C", ndmin=1).view(np.uint64)
    bits += _HALF_OF_A_CODE
    bits >>= _HALF_A_WORD
    return bits.astype(np.uint32)


def decoded(codes: Codes) -> Array:
    return (codes.astype(np.uint64) << 32).view(float)


def _rounding_of(codes: Codes) -> Array:
    """A code that ends in eight zeros is taken to be exact, as that of 1 or of 0.5 is."""
    return decoded(codes) * _ROUNDING * (codes & 0xFF != 0)


def agents_to_keep(settings: Settings, last: int, entries_of_an_agent: float) -> int:
    """For a run up to that record, if it has so many."""
    if (asked := settings.options.get("keep")) is not None:
        return asked
    each = settings.replicas * (last + 1) * entries_of_an_agent * 4 * (1 + 1 / _BETWEEN)
    return max(int(MOST_BYTES / each), 1)


def _spread_over(agents: int, count: int, offset: float) -> NDArray[np.int64]:
    """Any first few of these lie evenly over all the agents, so a longer run can drop the rest."""
    stride = max(round(_GOLDEN * agents), 1)
    while math.gcd(stride, agents) > 1:
        stride += 1
    return (int(offset * agents) + stride * np.arange(min(count, agents), dtype=np.int64)) % agents


class Keeper:
    """While a replica runs. It is given each variable with its agents last."""

    def __init__(
        self, first: Mapping[str, Any], settings: Settings, last: int, offset: float, processor: Any
    ) -> None:
        """The `offset`, between 0 and 1, is where the sample begins."""
        self._names, self._processor = list(first), processor
        self._arrays: dict[str, Any] = {"shares": np.zeros(last + 1, np.float32)}
        for name, x in first.items():
            *others, agents = x.shape or (1,)
            count = agents_to_keep(settings, last, math.prod(others))
            self._make_room(name, _spread_over(agents, count, offset), (last + 1, *others))
        if settings.options.get("keep") == 0:
            self._names, self._arrays = [], {}

    def _make_room(self, name: str, agents: Any, shape: tuple[int, ...]) -> None:
        self._arrays[key_of("agents", name)] = agents
        for part, count in (("values", len(agents)), ("between", -(-len(agents) // _BETWEEN))):
            self._arrays[key_of(part, name)] = np.zeros((*shape, count), np.uint32)

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A run that began without them goes on without them."""
        if not saved:
            self._names, self._arrays = [], {}
        for name in self._names:
            agents = saved[key_of("agents", name)][: len(self._arrays[key_of("agents", name)])]
            self._make_room(name, agents, self._arrays[key_of("values", name)].shape[:-1])
            for key in (key_of("values", name), key_of("between", name)):
                own = self._arrays[key]
                own[: len(saved[key])] = saved[key][..., : own.shape[-1]]
            self._arrays["shares"][: len(saved["shares"])] = saved["shares"]

    def keep(self, record: int, state: Sequence[Any], share: float = 0.0) -> None:
        """With a `share`, the state is from that far along the way to the record."""
        for name, x in zip(self._names, state, strict=False):
            codes = self._arrays[key_of("between" if share else "values", name)]
            agents = self._processor.put(self._arrays[key_of("agents", name)][: codes.shape[-1]])
            codes[record] = encoded(self._processor.get(x.take(agents, -1) if x.ndim else x))
            if share:
                self._arrays["shares"][record] = share

    def up_to(self, record: int) -> dict[str, Any]:
        return {
            key: values if key.startswith("agents") else values[: record + 1]
            for key, values in self._arrays.items()
        }


def _chosen(replica: Trajectory, of: Any) -> tuple[str, tuple[int, ...], str]:
    """The variable's name, an index of its further axes, and what a message calls them."""
    states, of = by_name(replica.states), () if of is None else of
    index = of if isinstance(of, tuple) else (of,)
    name = next(iter(states))
    if replica.is_of_a_system and index:
        name, index = index[0], index[1:]
    if not (isinstance(name, str) and name in states):
        raise InputError(
            f"of must be the name of a variable ({', '.join(states)}) or of a series "
            f"({', '.join(replica.series)}), not {name!r}"
        )
    others = by_name(replica.paths)[name].shape[1:-1]
    if not replica.is_of_a_system:
        index, others = index or (0,), others or (1,)
    fits = (isinstance(k, int | np.integer) and -n <= k < n for k, n in zip(index, others))  # noqa: B905
    if len(index) > len(others) or not all(fits):
        if replica.is_of_a_system:
            raise InputError(f"beside its agents, {name} has the axes {others}: of cannot be {of}")
        raise InputError(
            f"of must be the number of a row, from 0 to {others[0] - 1}, or the name of a series "
            f"({', '.join(replica.series)}), not {of!r}"
        )
    if not replica.is_of_a_system and replica.states.ndim == 1:
        index = ()
    return name, index, (name or "x") + "".join(f"[{k}]" for k in index)


def _of_a_series(
    replicas: Sequence[Trajectory], name: str, records: slice, settings: Settings
) -> SampledPaths:
    """The log of the steps has how far it lay from the line between its records."""
    values = np.array([each.series[name][records, None] for each in replicas])
    column, off = list(replicas[0].series).index(name), np.zeros(values.shape)
    for own, each in zip(off, replicas, strict=True):
        own[:, 0] = each.steps["between"][records, column] if "between" in each.steps else 0
    shares, is_map = (off[..., 0] != 0) * 1.0, settings.options["dt"] is None
    spacing = settings.grid.spacing
    return SampledPaths(name, values, spacing, values + off, shares, 0 * off, is_of_a_map=is_map)


def has_paths(replicas: Sequence[Trajectory]) -> bool:
    return all(each.kept for each in replicas)


def sampled(
    replicas: Sequence[Trajectory], of: Any, first: int, last: int, settings: Settings
) -> SampledPaths:
    """Within those records, with the agents in the order in which they were drawn."""
    records, spacing = slice(first, last + 1), settings.grid.spacing
    if isinstance(of, str) and of in replicas[0].series.keys() - by_name(replicas[0].states):
        return _of_a_series(replicas, of, records, settings)
    name, index, label = _chosen(replicas[0], of)
    if not has_paths(replicas):
        raise InputError(
            f"this run has kept no paths, since it began in release 1.0 or with "
            f"{advice.options(keep=0)}. Solve it again, with {advice.options(overwrite=True)} or "
            f"another {advice.option('out')}"
        )

    def codes(part: str, records: slice = records) -> Codes:
        own = [each.kept[key_of(part, name)][(records, *index)] for each in replicas]
        fewest = min(each.shape[-1] for each in own)
        return np.array([each[..., :fewest] for each in own])

    values, floor = codes("values"), _floor_of(by_name(replicas[0].states)[name], settings)
    bias, finer_step = bias_of_motion(replicas, settings.options["dt"], first, last)
    era = last // 6
    ends = (last // 4, last // 2, last) if era > 2 else ()
    return SampledPaths(
        label,
        decoded(values),
        spacing,
        decoded(codes("between")),
        np.array([each.kept["shares"][records] for each in replicas], float),
        _rounding_of(values),
        floor if floor and _is_held(values, floor).any() else 0.0,
        is_of_a_map=settings.options["dt"] is None,
        step_bias=bias,
        finer_step=finer_step,
        eras=tuple(decoded(codes("values", slice(end - era, end + 1))) for end in ends),
    )


def whole(replicas: Sequence[Trajectory], of: Any, settings: Settings) -> Array:
    """At all times, with the agents in their own order."""
    values = sampled(replicas, of, 0, replicas[0].t, settings).values
    if (count := values.shape[-1]) > 1:
        key = key_of("agents", _chosen(replicas[0], of)[0])
        for paths, each in zip(values, replicas, strict=True):
            paths[...] = paths[..., np.argsort(each.kept[key][:count])]
    return values


def _floor_of(state: Any, settings: Settings) -> float:
    if not (settings.options["dt"] and state.dtype in FLOORS):
        return 0.0
    return FLOORS[np.dtype(np.float32) if is_single(settings.options) else state.dtype]


def _seen(replicas: Sequence[Trajectory], name: str, last: int) -> tuple[list[Codes], list[Codes]]:
    """Of one variable up to that record: the kept paths, and the last states if they end there."""
    paths = [each.kept[key_of("values", name)][: last + 1] for each in replicas if each.kept]
    return paths, [encoded(by_name(each.states)[name]) for each in replicas if each.t == last]


def extremes(replicas: Sequence[Trajectory], name: str, last: int) -> tuple[float, float]:
    """The least size other than 0 that a variable was seen to have, and the largest."""
    paths, ends = _seen(replicas, name, last)
    few = [encoded(by_name(each.paths)[name][: last + 1]) for each in replicas]
    sizes = [each & _SIZE_BITS for each in (*paths, *ends, *few)]
    least = min(each.min(initial=encoded(math.inf)[0], where=each > 0) for each in sizes)
    return tuple(decoded(np.array([least, max(each.max() for each in sizes)])).tolist())


def _is_held(codes: Codes, floor: float) -> NDArray[np.bool_]:
    return codes & _SIZE_BITS == encoded(floor)


def _has_come_back(codes: Codes, floor: float) -> bool:
    was_held = np.logical_or.accumulate(_is_held(codes, floor))
    return bool((was_held & (codes & _SIZE_BITS > encoded(_RISEN * floor))).any())


def floor_note(
    replicas: Sequence[Trajectory], settings: Settings, last: int, drifting: bool
) -> str | None:
    """If a variable is held at the floor where that matters, as it does not if it stays dead."""
    felt = any(each.steps.get("feels_floor", np.zeros(1))[: last + 1].any() for each in replicas)
    for name, state in by_name(replicas[0].states).items():
        if not (floor := _floor_of(state, settings)):
            continue
        kept, ends = _seen(replicas, name, last)
        if not any(_is_held(each, floor).any() for each in (*kept, *ends)):
            continue
        if felt or drifting or any(_has_come_back(each, floor) for each in kept):
            return (
                f"some of {name or 'x'} has fallen to {floor:g}, and is held there. That falsifies "
                "the distribution of its logarithm, and lets a rare species come back too early. "
                "Write the rule for the logarithm, as docs/measurements.md does"
            )
    return None
