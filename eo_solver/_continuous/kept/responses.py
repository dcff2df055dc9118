"""From the replicas' whole responses to those of one variable, and to their panels."""

from collections.abc import Sequence

import numpy as np

from ..._core import console
from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._core.names import as_known
from ..._core.time_grid import TimeGrid, waiting_records
from ..._core.triangles import size
from ..._report.panels import Panel, without_zigzag
from ..._statistics.estimates import mean_and_error
from ..._statistics.paths import Choice
from ..replica import OF_THE_OUTPUT, Trajectory, agents_axis, key_of

_WAITS = 4
"""The most waiting times in a panel."""


def _name_and_row(replica: Trajectory, of: Choice) -> tuple[str, int]:
    if not replica.whole:
        to = ", and «response_to»" if replica.is_of_a_system else ""
        raise InputError(f"this run has no whole response: solve with «response_from=all»{to}")
    if replica.is_of_a_system:
        names = [name for name in replica.states if name in replica.whole]
        if (name := as_known(names[0] if of is None else of, names)) not in names:
            raise InputError(
                f"of must be a variable that responds ({', '.join(names)}), not {of!r}"
            )
        return str(name), 0
    ((name, rows),) = replica.whole.items()
    of = 0 if of is None else of
    if not (isinstance(of, int | np.integer) and -len(rows) <= of < len(rows)):
        raise InputError(
            f"of must be the number of a row of the output, from 0 to {len(rows) - 1}, not {of!r}"
        )
    return name, int(of)


def chosen(replicas: Sequence[Trajectory], of: Choice) -> list[Array]:
    """By default it is of a system's first variable that responds, or of the first row."""
    name, row = _name_and_row(replicas[0], of)
    return [each.whole[name][row] for each in replicas]


def conjugate(replica: Trajectory, of: Choice, through: object) -> Choice:
    """One variable, or one row, which both the paths and the responses have."""
    name, row = _name_and_row(replica, of)
    if replica.is_of_a_system:
        return name
    if name == OF_THE_OUTPUT and through is None:
        console.warn(
            "the response is that of the model's output, and the correlation that of its state. "
            "For the output's, give that function as through",
        )
    return row if replica.rows else 0  # One state may have several outputs.


def _columns(replicas: Sequence[Trajectory], name: str, s: int) -> Array:
    """G(t, s) and χ(t, s) of each replica, for t from s on."""
    times = np.arange(s, replicas[0].t + 1)
    ends, found = np.column_stack([size(times) + s, size(times + 1)]).ravel()[:-1], []
    for each in replicas:
        packed = each.whole[name].sum(axis=0)
        found.append([packed[size(times) + s], np.add.reduceat(packed, ends)[::2]])
    return np.array(found)


def panels(replicas: Sequence[Trajectory], grid: TimeGrid) -> dict[str, Panel]:
    """G against the lag, and χ against C, at the waiting times of `C_waiting`."""
    first, found = replicas[0], {}
    waits = [(k, s) for k, s in enumerate(waiting_records(first.t).tolist()) if 2 * s <= first.t]
    for name in first.whole if waits else ():
        variable = name if first.is_of_a_system else ""
        state, of = first.states[variable], f" of {variable or f'the {name}'}"
        pooled = state.size // state.shape[agents_axis(state.shape)] if variable else 1
        responses, against = {}, {}
        for k, s in waits[:: -(len(waits) // (_WAITS + 1) + 1)][::-1]:
            G, chi = (mean_and_error(x) for x in _columns(replicas, name, s).swapaxes(0, 1))
            C = np.mean([each.C_waiting[variable][k, s:] for each in replicas], axis=0) / pooled
            label, lags = f"$s = {grid.time(s)}$", grid.times(first.t - s)
            responses[label] = (lags[1:], G[0][1:], None if G[1] is None else G[1][1:])
            own = without_zigzag(C)
            against[label] = (C[own], chi[0][own], None if chi[1] is None else chi[1][own])
        axes = {"xlabel": r"lag $\tau$", "ylabel": rf"$G(s + \tau, s)${of}", "xscale": "log"}
        found[key_of("response", variable)] = Panel(axes, responses)
        axes = {"xlabel": f"$C(t, s)${of}", "ylabel": r"$\chi(t, s)$"}
        found[key_of("dissipation", variable)] = Panel(axes, against)
    return found
