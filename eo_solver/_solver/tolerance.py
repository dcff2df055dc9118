"""How many replicas an accuracy takes. It depends on their values alone, never on the machine."""

import bisect
import math
from typing import NamedTuple

from .._core import advice
from .._core.notes import Note
from .._models.base import ModelBase, labels_of
from .._statistics.estimates import estimate, student
from .._statistics.verdict import Evidence, Window
from .settings import Settings

LEAST_REPLICAS = 8
"""Fewer replicas estimate their own error too roughly to be sure of a tolerance."""
_CONFIDENCE = 0.9
"""The chance that the true standard error, and not only its estimate, is within the tolerance."""
_GROWTH = 3
"""An estimate from few replicas is trusted with no more than this many times as many."""
_DOUBT = 0.01
"""The chance that the mean is larger, or the scatter smaller, than a hopeful look allows."""
_TOO_MANY = 10**9


class Need(NamedTuple):
    """What the tolerance takes, for the first series."""

    replicas: int
    """How many it takes in all, if they scatter as those so far."""
    hopeless: bool
    """Whether the limit falls short even on a hopeful reading of them."""
    may_be_zero: bool
    outlook: str


def need(evidence: Evidence, window: Window, settings: Settings) -> Need:
    from scipy.special import chdtri  # A refusal should not wait for this slow import.

    (name, values), count = next(iter(evidence.series.items())), evidence.replicas
    mean, stderr = estimate(window.means(values))
    error = 0.0 if stderr == 0 else stderr / abs(mean) if stderr and mean else math.inf
    tolerance = settings.tolerance or math.inf

    def replicas_for(error: float) -> int:
        def enough(total: int) -> bool:
            at_most = error * math.sqrt((total - 1) / chdtri(total - 1, _CONFIDENCE))
            return at_most * math.sqrt(count / total) <= tolerance

        return bisect.bisect_left(range(_TOO_MANY), True, max(count, LEAST_REPLICAS), key=enough)

    replicas, hopeless, may_be_zero = replicas_for(error), False, False
    if stderr and count > 1:
        reach = student(count - 1, _DOUBT) * stderr
        least = stderr * math.sqrt((count - 1) / chdtri(count - 1, _DOUBT)) / (abs(mean) + reach)
        hopeless = count >= LEAST_REPLICAS and replicas_for(least) > (settings.max_replicas or 0)
        may_be_zero = abs(mean) <= reach
    takes = f"about {replicas:,} replicas" if replicas < _TOO_MANY else "too many replicas"
    outlook = (
        f"with {count} replicas {name} has a relative error of {error:.2g}, and to be sure of "
        f"{tolerance:g} takes {takes}"
    )
    return Need(replicas, hopeless, may_be_zero, outlook)


def next_replicas(settings: Settings, need: Need) -> int:
    """The replicas that a run should have now."""
    had = settings.replicas
    if need.replicas <= had or need.hopeless:
        return had
    wanted = max(min(need.replicas, _GROWTH * had), had + had // 16)
    return min(wanted + wanted % 2, settings.max_replicas or had)


def unmet_note(evidence: Evidence, need: Need, settings: Settings) -> str:
    if need.may_be_zero and evidence.replicas >= LEAST_REPLICAS:
        return (
            f"tolerance not met: the mean of {next(iter(evidence.series))} may be zero, and no "
            "number of replicas gives a zero a relative accuracy. Quote its interval, and narrow "
            f"that with more «replicas» in place of a «tolerance»"
        )
    early = ""
    if need.hopeless and evidence.replicas < (limit := settings.max_replicas or 0):
        early = f". The limit of {limit} plainly cannot suffice, so it stopped early"
    return f"tolerance not met: {need.outlook}{early}. Raise «max_replicas» or «copies»"


def bias_warning(model: ModelBase, settings: Settings) -> Note | None:
    """A warning, if more replicas would only make a biased answer look better."""
    method = settings.method
    if not settings.tolerance or (bias := method.bias(model, settings)) <= settings.tolerance:
        return None
    copies = method.copies(model, math.ceil(settings.copies * bias / settings.tolerance))
    first, *_ = labels_of(model)
    return Note(
        f"bias, not noise, may limit the answer: up to {bias:.2g} of {first}, beyond the tolerance "
        f"of {settings.tolerance:g}. More replicas do not help, and "
        f"{advice.options(copies=copies)} would do",
        "size",
    )
