"""Figures, lines and markers in the project's style. `eo_solver.plots` makes them public."""

import io
import math
import os
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from .._files import paths

# matplotlib cannot be imported under an MPLBACKEND that it lacks, such as the one that a notebook
# passes to its shell commands. We need no back end, so it is set afterwards, if it can be.
_asked = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator
finally:
    if _asked is not None:
        os.environ["MPLBACKEND"] = _asked
if _asked:
    with suppress(ValueError, RuntimeError):
        matplotlib.rcParams["backend"] = _asked

# The colour-blind-safe palette of Okabe and Ito. Dashes and markers repeat what colour says.
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_MARKERS = "osD^v<>P"


class _Figure(Figure):
    """pyplot does not know it, so a notebook shows it once: where it is the value of a cell."""

    def _repr_png_(self) -> bytes:
        save(self)
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def figure(*panels: dict[str, Any], columns: int = 2) -> tuple[Figure, list[Axes]]:
    """Make a matplotlib figure, and return it with the list of its axes.

    Args:
        panels: For each panel, a dict of its axes' properties, such as xlabel, yscale or title.
        columns: The most panels in a row.

    Example:
        >>> fig, (left, right) = eo.plots.figure({"xlabel": "t"}, {"yscale": "log"})
        >>> right.get_yscale()
        'log'
    """
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    size = (5.4, 3.8 * rows) if columns == 1 else (4.3 * columns, 3.3 * rows)
    fig = _Figure(figsize=size, layout="constrained")
    axes = [fig.add_subplot(rows, columns, k + 1) for k in range(len(panels))]
    for ax, properties in zip(axes, panels, strict=True):
        ax.set(**properties)
        ax.tick_params(which="both", direction="in", top=True, right=True)
    return fig, axes


def curve(
    ax: Axes, x: Any, y: Any, error: Any = None, *, style: int = 0, label: str = "", **line: Any
) -> None:
    """Draw a line, with a band of one standard error.

    Args:
        ax: The axes to draw on.
        x: The positions.
        y: The values there.
        error: Their standard errors, or None for no band.
        style: A number. Equal numbers look alike, and others differ even in grey.
        label: For the legend.
        line: Further properties, for matplotlib.

    Example:
        >>> fig, (ax,) = eo.plots.figure({})
        >>> eo.plots.curve(ax, [1, 2], [3, 4], [0.1, 0.1], style=1, label="run")
    """
    colour = _COLOURS[style % len(_COLOURS)]
    look: Any = {"color": colour, "linestyle": _DASHES[style % len(_DASHES)], "linewidth": 1.2}
    ax.plot(x, y, label=label, **look | line)
    if error is not None:
        low, high = np.subtract(y, error), np.add(y, error)
        if ax.get_yscale() == "log":
            low = np.maximum(low, np.divide(y, 5))
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def points(
    ax: Axes, x: Any, y: Any, error: Any = None, *, style: int = 0, label: str = "", **line: Any
) -> None:
    """Draw open markers, with error bars.

    Args:
        ax: The axes to draw on.
        x: The positions.
        y: The values there.
        error: Their standard errors, or None for no bars.
        style: A number. Equal numbers look alike, and others differ even in grey.
        label: For the legend.
        line: Further properties, for matplotlib.

    Example:
        >>> fig, (ax,) = eo.plots.figure({})
        >>> eo.plots.points(ax, [1, 2], [3, 4], [0.1, 0.1], style=1, label="run")
    """
    look: dict[str, Any] = {
        "color": _COLOURS[style % len(_COLOURS)],
        "marker": _MARKERS[style % len(_MARKERS)],
        "markersize": 4,
        "markerfacecolor": "none",
        "linestyle": "none",
        "linewidth": 0.8,
    }
    ax.errorbar(x, y, yerr=error, label=label, **look | line)


def save(fig: Figure, *files: paths.PathLike, dpi: int = 150) -> None:
    """Give a legend to each panel that has labels and none yet, and write the figure.

    Args:
        fig: The figure.
        files: Their endings, .png, .pdf or .svg, choose the formats.
        dpi: The resolution of a PNG, in dots per inch.

    Example:
        >>> fig, _ = eo.plots.figure({"title": "empty"})
        >>> eo.plots.save(fig, "empty.png")
    """
    for ax in fig.axes:
        if ax.get_legend_handles_labels()[0] and not (ax.get_legend() or fig.legends):
            ax.legend(frameon=False, fontsize="small")
        for axis in (ax.xaxis, ax.yaxis):
            low, high = axis.get_view_interval()
            if axis.get_scale() == "log" and 5 < high / low < 50:  # The default labels collide.
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
    for file in files:
        path = paths.picture(file)
        with paths.replacing(path) as descriptor, open(descriptor, "wb", closefd=False) as out:
            fig.savefig(out, format=path.suffix[1:].lower(), dpi=dpi)
