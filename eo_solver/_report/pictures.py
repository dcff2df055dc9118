"""The standard pictures of results and sweeps, drawn from plain numbers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._files.paths import PathLike, shortest
from . import drawing
from .panels import Panel, oscillates
from .summary import Summary, against, label_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREEK = ("alpha", "beta", "gamma", "delta", "epsilon", "eta", "kappa", "lambda", "mu", "sigma")


def _text(words: str) -> str:
    """Users' words, which matplotlib must not read as mathematics or as a hidden label."""
    words = words.encode(errors="replace").decode()  # A file's name need not be Unicode.
    return (" " if words.startswith("_") else "") + words.replace("$", r"\$")


def _symbol(name: str, *summaries: Summary) -> str:
    """The first that a summary's model has for the name."""
    known = filter(None, (label_in(each, name).symbol for each in summaries))
    return next(known, f"$\\{name}$" if name in _GREEK else _text(name))


class Run(NamedTuple):
    label: str
    t: Any
    series: Mapping[str, tuple[Any, Any]]
    window: Sequence[float]
    """The ends of what the summary averages over; empty if it has no values."""
    summary: Summary
    panels: Mapping[str, Panel]


def _curve(ax: Any, x: Any, y: Any, error: Any, style: int, label: str = "") -> bool:
    """A two-cycle would fill the panel with ink, so then odd and even x are two lines."""
    if not (np.all(np.diff(x) % 2 == 1) and oscillates(y, error)):
        drawing.curve(ax, x, y, error, style=style, label=label)
        return False
    for odd in (False, True):
        own = np.floor(x) % 2 == odd
        look: Any = {"linestyle": ":"} if odd else {"linestyle": "-", "label": label}
        drawing.curve(
            ax, x[own], y[own], None if error is None else error[own], style=style, **look
        )
    return True


def _draw_window(ax: Any, run: Run, name: str, style: int, alone: bool) -> bool:
    """The series from a little before the window on, and its mean with the 95% interval."""
    (first, last), (y, error) = run.window, run.series[name]
    near = (run.t >= max(first - (last - first) / 2, first * 2 / 3) - 1) & (run.t <= last)
    apart = _curve(ax, run.t[near], y[near], None if error is None else error[near], style)
    mean, ends = run.summary[name], run.summary.interval(name)
    look: Any = {"style": 1 if alone else style, "linestyle": "-", "linewidth": 2}
    if alone:
        look["label"] = f"mean: {mean}".replace("+/-", "±") + ("; band: 95%" if ends else "")
    drawing.curve(ax, run.window, [mean.mean] * 2, ends and ends[1] - mean.mean, **look)
    return apart


def _fit_scale(ax: Any) -> None:
    """Logarithms, if a burst would flatten all the rest."""
    low, high = ax.dataLim.intervaly
    least = min((np.min(line.get_ydata(), initial=high) for line in ax.lines), default=0)
    if 0 < 5 * least < high:
        ax.set_yscale("log")
        ax.set_ylim(max(low, least / 2) / 1.2, high * 1.2)


def draw_curves(runs: Sequence[Run], path: PathLike | None) -> "Figure":
    """Each series over all times and over its window, and then the further panels."""
    layout: dict[tuple[str, str], dict[str, Any]] = {}
    summaries = [run.summary for run in runs]
    for run in runs:
        for name in run.series:
            over_time = {"xlabel": "$t$", "ylabel": _symbol(name, *summaries), "xmargin": 0}
            layout["whole", name] = over_time | {"xscale": "symlog"}
            if run.window:
                layout["window", name] = over_time | {"ymargin": 0.2}
    layout |= {("panel", name): panel.axes for name, panel in runs[0].panels.items()}
    fig, panels = drawing.figure(*layout.values())
    axes, alone, split = dict(zip(layout, panels, strict=True)), len(runs) == 1, set()

    for k, run in enumerate(runs):
        for position, (name, values) in enumerate(run.series.items()):
            label = "" if alone or position else _text(run.label)
            if _curve(axes["whole", name], run.t, *values, k, label):
                split.add(axes["whole", name])
            if run.window and _draw_window(axes["window", name], run, name, k, alone):
                split.add(axes["window", name])
            if run.window and alone:
                axes["whole", name].axvspan(*run.window, color="0.9", zorder=0, label="window")
        for name, (_, curves, plain) in run.panels.items():
            for j, (label, (x, y, error)) in enumerate(curves.items()):
                ax, style = axes["panel", name], j if alone else k
                if plain:
                    drawing.curve(ax, x, y, error, style=style, linestyle="-", linewidth=1)
                elif _curve(ax, x, y, error, style, label if alone else ""):
                    split.add(axes["panel", name])
    for (kind, name), ax in axes.items():
        if kind != "panel" and any(label_in(each, name).bursts for each in summaries):
            _fit_scale(ax)
        if ax in split:
            ax.set_title("even: solid, odd: dotted", fontsize="small", loc="right")
    if alone:
        fig.suptitle(_text(runs[0].label), fontsize="medium")
    else:  # File names are too long for a panel.
        fig.legend(loc="outside upper center", frameon=False, fontsize="small")
    return _finished(fig, path)


def _finished(fig: "Figure", path: PathLike | None) -> "Figure":
    drawing.save(fig, *(() if path is None else (path,)))
    return fig


def draw_sweep(
    points: Sequence[tuple[Mapping[str, float], Summary]], path: PathLike | None
) -> "Figure":
    """Each point is its parameters, and what was measured there."""
    if not points:
        raise InputError("no point of the sweep has a result to plot")
    tables, summaries = zip(*points, strict=True)
    shared = [key for key in tables[0] if all(key in table for table in tables)]
    counts = {key: len({table[key] for table in tables}) for key in shared}
    if not counts:
        raise InputError("the models of the sweep have no parameter in common to plot against")
    x = max(counts, key=counts.__getitem__)
    families: dict[str, list[Any]] = {}
    for table, values in points:
        others = (key for key in table if key != x and counts.get(key) != 1)
        label = ", ".join(f"{_symbol(key, *summaries)} = {shortest(table[key])}" for key in others)
        families.setdefault(label, []).append((table, values))

    names = list(dict.fromkeys(name for _, values in points for name in values))[:4]
    across = {"xlabel": _symbol(x, *summaries)}
    fig, axes = drawing.figure(*(across | {"ylabel": _symbol(name, *summaries)} for name in names))
    for k, (label, members) in enumerate(families.items()):
        for ax, name in zip(axes, names, strict=True):
            look: Any = {"style": k, "label": label if ax is axes[0] else "", "linestyle": "-"}
            places, means, errors = against(members, x, name)
            words = any(isinstance(table[x], str) for table in tables)  # As with --dt auto 0.1.
            ticks: Any = list(map(shortest, places)) if words else places
            drawing.points(ax, ticks, means, errors, **look)
    return _finished(fig, path)
