"""Whether a tensor by `eo` has kept too many contractions for its size.

The control runs are smaller, and so more crowded still. Their bias then follows no power of n.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.notes import Note
from ..._report.summary import Summary
from ..replica import Reported
from .base import Arrival, Check, Rows, Way

_MOST = 0.25
"""As a share of an axis's length. At a half, a warm glass's energy is off by about 1%."""


class Crowding(Check):
    @staticmethod
    def due(way: Way) -> bool:
        return way.rule.couplings.crowding > _MOST

    def look(self, end: Arrival) -> Rows:
        return {"crowded": 1}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        if not (records := [np.argmax(each) for each in run.logs("crowded") if each.any()]):
            return ()
        note = (
            f"{run.settings.copies:,} copies are too few for «method=eo» from about t = "
            f"{run.settings.grid.time(int(min(records))):g} on: a tensor has kept more "
            "contractions than a quarter of its length. Run anew with more «copies», or up to the "
            "order 4 with «method=spectral»"
        )
        return [Note(note, "size")]
