"""A few helpers over matplotlib, for figures that still read in grey. No display is needed."""

from ._report.drawing import curve, figure, points, save

__all__ = ["curve", "figure", "points", "save"]
