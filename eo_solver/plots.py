"""A few helpers over matplotlib, for figures that still read in grey. No display is needed.

Example:
    >>> fig, (ax,) = eo.plots.figure({"xlabel": "t"})
    >>> eo.plots.curve(ax, [0, 1], [1, 0])
"""

from ._report.drawing import curve, figure, points, save

__all__ = ["curve", "figure", "points", "save"]
