"""From the replicas' kept paths to those of one variable within a window."""

from collections.abc import Sequence

import numpy as np

from ..._core import advice
from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._core.names import as_known
from ..._statistics.paths import SampledPaths
from ..checks.stability import bias_of_motion
from ..replica import Reported, Trajectory, key_of
from .codes import Codes, decoded, floor_of, is_held, rounding_of


def _chosen(replica: Trajectory, of: object) -> tuple[str, tuple[int, ...], str]:
    """The variable's name, an index of its further axes, and what a message calls them."""
    states, of = replica.states, () if of is None else of
    index = of if isinstance(of, tuple) else (of,)
    name = next(iter(states), None)
    if replica.is_of_a_system and index:
        name, index = as_known(index[0], states), index[1:]
    if not (isinstance(name, str) and name in states):
        raise InputError(
            f"of must be the name of a variable ({', '.join(states)}) or of a series "
            f"({', '.join(replica.series)}), not {name!r}"
        )
    others = replica.paths[name].shape[1:-1]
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
    if not (replica.is_of_a_system or replica.rows):
        index = ()
    return name, index, (name or "x") + "".join(f"[{k}]" for k in index)


def _of_a_series(run: Reported, name: str) -> SampledPaths:
    """The log of the steps has how far it lay from the line between its records."""
    replicas, settings, records = run.replicas, run.settings, slice(run.first, run.last + 1)
    values = np.array([each.series[name][records, None] for each in replicas])
    column, off = list(replicas[0].series).index(name), np.zeros(values.shape)
    for own, each in zip(off, replicas, strict=True):
        own[:, 0] = each.steps["between"][records, column] if "between" in each.steps else 0
    shares, is_map = (off[..., 0] != 0) * 1.0, settings.options["dt"] is None
    spacing = settings.grid.spacing
    return SampledPaths(name, values, spacing, values + off, shares, 0 * off, is_of_a_map=is_map)


def has_paths(replicas: Sequence[Trajectory]) -> bool:
    return all(each.kept for each in replicas)


def _series_named(replica: Trajectory, of: object) -> str:
    """The series that `of` names, if any. A variable of the same name comes first."""
    name = as_known(of, [*replica.states, *replica.series])
    is_series = isinstance(name, str) and name in replica.series.keys() - replica.states
    return str(name) if is_series else ""


def _codes(replicas: Sequence[Trajectory], key: str, index: tuple[slice | int, ...]) -> Codes:
    """Returns the codes of as many agents as every replica has kept."""
    if not has_paths(replicas):
        raise InputError(
            f"this run has kept no paths, since it began in release 1.0 or with "
            f"{advice.options(keep=0)}. Solve it again, with {advice.options(overwrite=True)} or "
            f"another «out»"
        )
    own = [each.kept[key][index] for each in replicas]
    fewest = min(each.shape[-1] for each in own)
    return np.array([each[..., :fewest] for each in own])


def sampled(run: Reported, of: object) -> SampledPaths:
    """Returns the paths within the window, with the agents in the order of their draw."""
    replicas, settings, first, last, _ = run
    records = slice(first, last + 1)
    if series := _series_named(replicas[0], of):
        return _of_a_series(run, series)
    name, index, label = _chosen(replicas[0], of)

    def codes(part: str, records: slice = records) -> Codes:
        return _codes(replicas, key_of(part, name), (records, *index))

    values, floor = codes("values"), floor_of(replicas[0].states[name], settings)
    bias, finer_step = bias_of_motion(run)
    era = last // 6
    ends = (last // 4, last // 2, last) if era > 2 else ()
    return SampledPaths(
        label,
        decoded(values),
        settings.grid.spacing,
        decoded(codes("between")),
        np.array([each.kept["shares"][records] for each in replicas], float),
        rounding_of(values),
        floor if floor and is_held(values, floor).any() else 0.0,
        is_of_a_map=settings.options["dt"] is None,
        step_bias=bias,
        finer_step=finer_step,
        eras=tuple(decoded(codes("values", slice(end - era, end + 1))) for end in ends),
    )


def whole(replicas: Sequence[Trajectory], of: object) -> Array:
    """Returns the paths at all times, with the agents in their own order."""
    if series := _series_named(replicas[0], of):
        return np.array([each.series[series][:, None] for each in replicas])
    name, index, _ = _chosen(replicas[0], of)
    codes = _codes(replicas, key_of("values", name), (slice(None), *index))
    for own, each in zip(codes, replicas, strict=True):
        own[...] = own[..., np.argsort(each.kept[key_of("agents", name)][: own.shape[-1]])]
    return decoded(codes)
