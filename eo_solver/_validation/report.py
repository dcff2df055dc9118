"""What a validation finds: comparisons, each with its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._core.time_grid import TimeGrid
from .._report.summary import describe, in_columns
from .._statistics.estimates import ROUNDING, Estimate, student

_FALSE_ALARMS = 1e-4
"""The chance that noise fails one comparison, of some forty."""
LEAST_REPEATS = 8
_WINDOWS = ((1, 1), (2, 2), (5, 5), (10, 10), (21, 30), (51, 70))


def windows(grid: TimeGrid, last: int) -> list[tuple[Any, Any]]:
    """The times to compare in a run up to that record: a few early ones, and the last quarter."""
    final = grid.window(None, last)
    early = [window for window in _WINDOWS if window[1] < final[0]]
    return [(grid.time(first), grid.time(end)) for first, end in (*early, final)]


class Comparison(NamedTuple):
    against: str
    quantity: str
    window: tuple[float, float]
    solver: Estimate
    other: Estimate
    allowance: float
    """The systematic uncertainty of the comparison, from a finite size or a finite time."""
    method: str
    """The method that gave `solver`."""
    repeats: tuple[int, int]
    """The replicas or samples behind the two errors."""
    rounding: float = ROUNDING
    """In the quantity's unit, which for a game is 1."""

    @property
    def _error(self) -> float:
        errors = (self.solver.stderr or 0, self.other.stderr or 0)
        return math.hypot(*errors, self.allowance, self.rounding)

    @property
    def deviation(self) -> float:
        return (self.solver.mean - self.other.mean) / self._error

    @property
    def limit(self) -> float:
        """The largest deviation that passes: Student's, with Welch's degrees of freedom."""
        sides = zip((self.solver, self.other), self.repeats, strict=True)
        inverse = sum((s.stderr / self._error) ** 4 / (n - 1) for s, n in sides if s.stderr)
        return student(1 / max(inverse, 1e-6), _FALSE_ALARMS)

    @property
    def passed(self) -> bool:
        return abs(self.deviation) <= self.limit


@dataclass(frozen=True)
class Validation:
    runs: dict[str, Any]
    """By their labels. The first is the solver's."""
    sizes: str
    """What was compared, for the heading."""
    info: dict[str, Any]
    """What was compared, for JSON."""
    checks: list[Comparison]
    backends: dict[str, bool]
    """Whether each back end agrees with its reference."""
    agreement: str
    """What that means."""
    skipped: list[str]
    faults: Sequence[str] = ()
    """What the runs themselves have found, and no comparison could."""

    @property
    def passed(self) -> bool:
        agreed = all(self.backends.values()) and all(check.passed for check in self.checks)
        return agreed and not self.faults

    def _model(self) -> dict[str, Any]:
        info = next(iter(self.runs.values())).summary().info
        return {key: info[key] for key in ("model", "parameters")}

    def as_dict(self) -> dict[str, Any]:
        checks = [
            check._asdict()
            | {"solver": check.solver._asdict(), "other": check.other._asdict()}
            | {"deviation": check.deviation, "limit": check.limit, "passed": check.passed}
            for check in self.checks
        ]
        found = {"backends": self.backends, "checks": checks, "skipped": self.skipped}
        faults = {"faults": list(self.faults)}
        return {"passed": self.passed, **self._model(), **self.info, **found, **faults}

    def __str__(self) -> str:
        rows = [("method", "against", "", "t", "solver", "other", "allowance", "z", "limit", "")]
        for check in self.checks:
            times = "-".join(map(str, dict.fromkeys(check.window)))
            values = (str(check.solver), str(check.other), f"{check.allowance:.2g}")
            verdict = "" if check.passed else "DISAGREES"
            z = (f"{check.deviation:+.1f}", f"{check.limit:.1f}", verdict)
            rows.append((check.method, check.against, check.quantity, times, *values, *z))
        lines = [describe(**self._model()), self.sizes, "z: the difference in standard errors"]
        lines += in_columns(rows)
        for name, same in self.backends.items():
            lines.append(f"back end {name}: {self.agreement if same else 'DISAGREES with NumPy'}")
        lines += [f"not checked: {reason}" for reason in self.skipped]
        lines += [f"FAULT: {fault}" for fault in self.faults]
        lines.append("PASSED: every |z| is within its limit" if self.passed else "FAILED")
        return "\n".join(lines)
