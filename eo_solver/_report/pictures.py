"""The standard pictures of results and sweeps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .. import plots
from .._runtime.errors import InputError
from .._runtime.paths import PathLike, shortest
from .curves import Curves
from .summary import describe

if TYPE_CHECKING:
    from .sweeps import Sweep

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
    "activity": {"xlabel": "an agent's mean activity", "ylabel": "density"},
    "returns": {"xlabel": "$|A|$", "ylabel": "$P(|A|)$", "xscale": "log", "yscale": "log"},
    "clustering": {"xlabel": r"lag $\tau$", "ylabel": "autocorrelation of $|A|$", "xscale": "log"},
}


def _text(words: str) -> str:
    """Users' words, which matplotlib must not read as mathematics or as a hidden label."""
    return (" " if words.startswith("_") else "") + words.replace("$", r"\$")


def symbol(name: str) -> str:
    return SYMBOLS.get(name, _text(name))


def overlay(
    results: Sequence[Curves], path: PathLike, labels: Sequence[str] = (), xscale: str = "linear"
) -> None:
    """One panel for each series of any result, and for each extra curve that all of them have."""
    extras = [each._extra_curves() for each in results]
    common = set(extras[0]).intersection(*extras)
    curves = [
        {name: (each.t, *values) for name, values in each._series.items()}
        | {name: values for name, values in extra.items() if name in common}
        for each, extra in zip(results, extras, strict=True)
    ]
    names = list(dict.fromkeys(name for each in curves for name in each))
    over_time = {"xlabel": "$t$", "xscale": xscale, "xmargin": 0}
    fig, axes = plots.figure(*(PANELS.get(n, over_time | {"ylabel": symbol(n)}) for n in names))
    for k, each in enumerate(curves):
        for position, (name, values) in enumerate(each.items()):
            label = _text(labels[k]) if len(labels) > 1 and position == 0 else ""
            plots.curve(axes[names.index(name)], *values, style=k, label=label)
    if len(results) > 1:  # File names are too long for a panel.
        fig.legend(loc="outside upper center", frameon=False, fontsize="small")
    else:
        info = results[0].summary().info
        fig.suptitle(_text(describe(info["model"], info["parameters"])), fontsize="medium")
    plots.save(fig, path)


def draw_sweep(sweep: "Sweep", path: PathLike) -> None:
    done = [point for point in sweep if point.summary]
    if not done:
        raise InputError("no point of the sweep has a result to plot")
    tables = [point.model._parameters() for point in done]
    shared = [key for key in tables[0] if all(key in table for table in tables)]
    counts = {key: len({table[key] for table in tables}) for key in shared}
    if not counts:
        raise InputError("the models of the sweep have no parameter in common to plot against")
    x = max(counts, key=counts.__getitem__)
    families: dict[str, list[Any]] = {}
    for point, table in zip(done, tables, strict=True):
        others = (key for key in table if key != x and counts.get(key) != 1)
        label = ", ".join(f"{symbol(key)} = {shortest(table[key])}" for key in others)
        families.setdefault(label, []).append(point)

    names = list(dict.fromkeys(name for point in done for name in point.summary or ()))[:4]
    fig, axes = plots.figure(*({"xlabel": symbol(x), "ylabel": symbol(name)} for name in names))
    for k, (label, members) in enumerate(families.items()):
        for ax, name in zip(axes, names, strict=True):
            values = type(sweep)(members).curve(x, name)
            plots.points(ax, *values, style=k, label=label if ax is axes[0] else "", linestyle="-")
    plots.save(fig, path)
