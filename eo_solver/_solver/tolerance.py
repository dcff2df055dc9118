"""How many replicas an accuracy takes. It depends on their values alone, never on the machine."""

import bisect
import math
from collections.abc import Sequence

from .._models.base import Model
from .._report.summary import estimate
from .._runtime import checks
from .method import Method, Replica
from .settings import Settings

LEAST_REPLICAS = 8
_CONFIDENCE = 0.9
"""That the true standard error, and not only its estimate, is within the tolerance."""
_GROWTH = 3
"""An estimate from few replicas is trusted with no more than this many times as many."""


def relative_error(replicas: Sequence[Replica], settings: Settings) -> tuple[str, float]:
    """The first series, and the standard error of its mean as a share of that mean."""
    window = replicas[0].window(*checks.window(settings.window, replicas[0].t))
    name = next(iter(replicas[0].series))
    mean, stderr = estimate([each.series_means(*window)[name] for each in replicas])
    return name, 0.0 if stderr == 0 else stderr / abs(mean) if stderr and mean else math.inf


def needed(replicas: Sequence[Replica], settings: Settings) -> int:
    """The replicas in all that would meet the tolerance, if they scatter as these do."""
    from scipy.special import chdtri  # Slow to import, and a refusal should not wait for it.

    spread = relative_error(replicas, settings)[1] * math.sqrt(len(replicas))

    def enough(count: int) -> bool:
        at_most = spread * math.sqrt((count - 1) / chdtri(count - 1, _CONFIDENCE))
        return at_most / math.sqrt(count) <= (settings.tolerance or math.inf)

    return bisect.bisect_left(range(10**9), True, max(len(replicas), LEAST_REPLICAS), key=enough)


def next_replicas(settings: Settings, needed: int) -> int:
    """The replicas that a run should have now."""
    had = settings.replicas
    if needed <= had:
        return had
    wanted = max(min(needed, _GROWTH * had), had + had // 16)
    return min(wanted + wanted % 2, settings.max_replicas or had)


def outlook(replicas: Sequence[Replica], settings: Settings, needed: int) -> str:
    name, error = relative_error(replicas, settings)
    takes = f"about {needed:,} replicas" if needed < 10**9 else "too many replicas"
    return (
        f"with {len(replicas)} replicas {name} has a relative error of {error:.2g}, and to be "
        f"sure of {settings.tolerance:g} takes {takes}"
    )


def bias_warning(method: Method, model: Model, settings: Settings) -> str | None:
    """If more replicas would only make a biased answer look better."""
    if not settings.tolerance or (bias := method.bias(model, settings)) <= settings.tolerance:
        return None
    copies = method.copies(model, math.ceil(settings.copies * bias / settings.tolerance))
    return (
        f"bias, not noise, may limit the answer: up to {bias:.2g} of sigma2, beyond the tolerance "
        f"of {settings.tolerance:g}. More replicas do not help, and --copies {copies} would do"
    )
