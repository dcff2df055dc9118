"""The standard pictures of results and sweeps, drawn from plain numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.errors import InputError
from .._runtime.paths import PathLike, shortest
from . import drawing
from .summary import Estimate, against

SYMBOLS = {
    "sigma2": r"$\sigma^2$",
    "phi": r"$\phi$",
    "phi0": r"$\phi_0$",
    "phi1": r"$\phi_1$",
    "chi": r"$\chi$",
    "H": "$H$",
    "n_act": r"$n_\mathrm{act}$",
    "ns": "$n_s$",
    "np": "$n_p$",
    "y0": "$y_0$",
    **{name: f"$\\{name}$" for name in ("lambda", "epsilon", "alpha", "kappa", "eta")},
}
_LAG = {"xlabel": r"lag $\tau$", "xscale": "symlog", "xmargin": 0}
PANELS: dict[str, dict[str, Any]] = {
    "C": _LAG | {"ylabel": r"$C(t, t-\tau)$"},
    "G": _LAG | {"ylabel": r"$G(t, t-\tau)$"},
    **{
        name: {"xlabel": "$t$", "ylabel": SYMBOLS[name], "xscale": "log"}
        for name in ("phi0", "phi1")
    },
    "ageing": {
        "xlabel": r"even lag $\tau$",
        "ylabel": r"$C(s + \tau, s)$",
        "xscale": "log",
        "ymargin": 0.15,
    },
    "activity": {"xlabel": "an agent's mean activity", "ylabel": "density"},
    "returns": {"xlabel": "$|A|$", "ylabel": "$P(|A|)$", "xscale": "log", "yscale": "log"},
    "clustering": {"xlabel": r"lag $\tau$", "ylabel": "autocorrelation of $|A|$", "xscale": "log"},
}


def _text(words: str) -> str:
    """Users' words, which matplotlib must not read as mathematics or as a hidden label."""
    words = words.encode(errors="replace").decode()  # A file's name need not be Unicode.
    return (" " if words.startswith("_") else "") + words.replace("$", r"\$")


def symbol(name: str) -> str:
    return SYMBOLS.get(name, _text(name))


def draw_curves(
    runs: Sequence[Mapping[str, Any]],
    path: PathLike,
    labels: Sequence[str],
    xscale: str,
) -> None:
    """Each run maps the names of panels to (x, y, error), or to several such by their labels.

    A lone run's label is the title.
    """
    names = list(dict.fromkeys(name for each in runs for name in each))
    over_time = {"xlabel": "$t$", "xscale": xscale, "xmargin": 0}
    fig, axes = drawing.figure(*(PANELS.get(n, over_time | {"ylabel": symbol(n)}) for n in names))
    for k, each in enumerate(runs):
        for position, (name, values) in enumerate(each.items()):
            label = _text(labels[k]) if len(runs) > 1 and position == 0 else ""
            ax = axes[names.index(name)]
            if not isinstance(values, Mapping):
                drawing.curve(ax, *values, style=k, label=label)
                continue
            for j, (own, curve) in enumerate(values.items()):
                alone = len(runs) == 1
                drawing.curve(ax, *curve, style=j if alone else k, label=own if alone else "")
    for ax, name in zip(axes, names, strict=True):
        if name == "sigma2" and xscale != "linear":  # A long run's burst would flatten the rest.
            values = np.concatenate([each[name][1] for each in runs if name in each])
            if 0 < 10 * values.min() < values.max():
                ax.set_yscale("log")
    if len(runs) > 1:  # File names are too long for a panel.
        fig.legend(loc="outside upper center", frameon=False, fontsize="small")
    else:
        fig.suptitle(_text(labels[0]), fontsize="medium")
    drawing.save(fig, path)


def draw_sweep(
    points: Sequence[tuple[Mapping[str, float], Mapping[str, Estimate]]], path: PathLike
) -> None:
    """Each point is its parameters, and what was measured there."""
    if not points:
        raise InputError("no point of the sweep has a result to plot")
    tables = [table for table, _ in points]
    shared = [key for key in tables[0] if all(key in table for table in tables)]
    counts = {key: len({table[key] for table in tables}) for key in shared}
    if not counts:
        raise InputError("the models of the sweep have no parameter in common to plot against")
    x = max(counts, key=counts.__getitem__)
    families: dict[str, list[Any]] = {}
    for table, values in points:
        others = (key for key in table if key != x and counts.get(key) != 1)
        label = ", ".join(f"{symbol(key)} = {shortest(table[key])}" for key in others)
        families.setdefault(label, []).append((table, values))

    names = list(dict.fromkeys(name for _, values in points for name in values))[:4]
    fig, axes = drawing.figure(*({"xlabel": symbol(x), "ylabel": symbol(name)} for name in names))
    for k, (label, members) in enumerate(families.items()):
        for ax, name in zip(axes, names, strict=True):
            look: Any = {"style": k, "label": label if ax is axes[0] else "", "linestyle": "-"}
            drawing.points(ax, *against(members, x, name), **look)
    drawing.save(fig, path)
