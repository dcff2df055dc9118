"""Gaussian numbers from 16 random bits each. Saved runs rely on every entry of this table."""

import math

import numpy as np
from scipy.special import ndtri

# In units of 1/896 the largest quantile is 3875, so any eight of them add up within an int16.
QUANTILES = np.rint(896 * ndtri((np.arange(65536) + 0.5) / 65536)).astype(np.int16)
LARGEST = int(QUANTILES[-1])
UNIT = math.sqrt(65536 / int(np.sum(QUANTILES.astype(np.int64) ** 2)))
"""What one integer step of a quantile is worth, so that their variance is 1."""
