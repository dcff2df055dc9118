"""Whether a run by `eo` is far from the `PLAIN` control runs, which are by `spectral`.

`eo` draws the couplings only for a vector that is new enough. So it takes a tiny move from a
fixed point for none, and an unstable one can look stable. Smaller runs by `eo` would agree with it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...._core.notes import Fault, Note
from ...._statistics.differences import between_sizes
from ...._statistics.estimates import estimate
from .measured import PLAIN, SMALL, SURE_OF_SIZE, Measured

_FAR = 0.5
"""The methods must differ by this share of the larger, which no bias of a small size explains."""
_SCATTERS = 6
"""More control runs are made if the first is this many times the others' scatter away from them."""


def _is_far(seen: Measured, name: str, count: int) -> bool:
    """Whether so many by `spectral` are far from the run, and from those of about their size."""
    are_sound = seen.sound(SMALL[:4]) == 4 and seen.sound(PLAIN[:count]) == count
    if seen.settings.method.name != "eo" or not are_sound:
        return False
    theirs, small = seen.of(PLAIN[:count], name).mean(), seen.of(SMALL[:4], name)
    least = max(seen.least(name), _SCATTERS * small.std(ddof=1))
    means = (seen.own(name).mean(), small.mean())
    return all(abs(x - theirs) > max(least, _FAR * abs(x), _FAR * abs(theirs)) for x in means)


def needed_for_methods(seen: Measured) -> Iterator[int]:
    if any(_is_far(seen, name, 1) for name in seen.names):
        yield from PLAIN


def methods_note(seen: Measured, names: Sequence[str]) -> Note | None:
    for name in (each for each in names if _is_far(seen, each, len(PLAIN))):
        theirs, ratio = seen.of(PLAIN, name), seen.copies(SMALL) / seen.copies(PLAIN)
        if between_sizes(seen.of(SMALL[:4], name), theirs, ratio).chance < SURE_OF_SIZE:
            return Fault(
                f"do not trust these numbers: {name} is {np.mean(seen.own(name)):.3g}, but "
                f"{estimate(theirs)} in small control runs by «method=spectral». Run anew with "
                "that, since «method=eo» does not resolve a tiny move beside a fixed point",
                "method",
            )
    return None
