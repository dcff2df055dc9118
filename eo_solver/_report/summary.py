"""Measured numbers with their standard errors, for people and for scripts."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._code.record import Code
from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError, UnknownName
from .._core.names import as_known, flattened, unused_name
from .._core.notes import DOUBTS, Note
from .._files.paths import shortest
from .._models.base import Label
from .._statistics.estimates import Estimate, notation_of, student


def against(
    points: Iterable[tuple[Mapping[str, float], Mapping[str, Estimate]]], x: str, y: str
) -> tuple[list[float], list[float], list[float] | None]:
    """From pairs of parameters and estimates: x in order, and the mean and error of y."""
    found = [(parameters[x], values[y]) for parameters, values in points if y in values]
    found.sort(key=lambda pair: (isinstance(pair[0], str), pair[0]))
    errors = [each.stderr for _, each in found if each.stderr is not None]
    means = [each.mean for _, each in found]
    return [at for at, _ in found], means, errors if len(errors) == len(found) else None


def describe(model: str, parameters: Mapping[str, Any]) -> str:
    values = ", ".join(f"{key} = {shortest(each)}" for key, each in parameters.items())
    return f"{model}: {values}" if values else model


def in_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


class Summary(Mapping[str, Estimate]):
    """Averages over a window of times. It maps the name of each quantity to its `Estimate`.

    `Result.summary` makes it, and it prints as the commands do.

    Attributes:
        notes: A `Note` on each thing that limits the accuracy. Read them before you quote a number.
        info: The parameters, the settings and the verdicts, such as `info["drifting"]`.
        by_replica: For each quantity, the values of the single replicas or samples.

    Example:
        >>> summary = eo.solve(eo.SK(), copies=2000, steps=8).summary(window=(5, 8))
        >>> mean, stderr = summary["energy"]
        >>> low, high = summary.interval("energy")
        >>> low < mean < high, len(summary.by_replica["energy"])
        (True, 4)
    """

    _labels: dict[str, Label]
    _code: Code
    _parameters: dict[str, Any]

    def __init__(
        self,
        heading: str,
        values: Mapping[str, Estimate],
        info: dict[str, Any],
        notes: list[Note],
        unmeasured: Sequence[str] = (),
        by_replica: Mapping[str, Array] | None = None,
        labels: Mapping[str, Label] | None = None,
        _code: Code | None = None,
    ) -> None:
        self._labels, self._code = dict(labels or {}), _code or {}
        order = [name for name in self._labels if name in values]
        self._values = {name: values[name] for name in (*order, *values)}
        self._heading, self._unmeasured = heading, unmeasured
        self.info, self.notes = info, notes
        self._parameters = dict(info.get("parameters", {}))
        own = by_replica or {}
        self.by_replica = {name: np.array(own[name], float) for name in self if name in own}

    def __getitem__(self, name: str) -> Estimate:
        if (name := as_known(name, self._values)) not in self._values:
            raise UnknownName(f"this summary has no {name!r}, but {', '.join(self) or 'nothing'}")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def doubts(self) -> list[str]:
        """The codes of the notes which say that a number may be wrong beyond its error bar."""
        codes = (each.code for each in self.notes if isinstance(each, Note))
        return [code for code in dict.fromkeys(codes) if code in DOUBTS]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float] | None:
        """Student's confidence interval of `name` at that `level`, or None without an error."""
        if not 0 < (level := checks.real("level", level)) < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level:g}")
        mean, stderr = self[name]
        count = self.info.get("replicas") or self.info.get("samples") or 1
        if stderr is None or count < 2:
            return None
        half = stderr * student(count - 1, 1 - level)
        return mean - half, mean + half

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        values = {name: dict.fromkeys(("mean", "stderr", "ci95")) for name in self._unmeasured}
        for name, each in self.items():
            ends = self.interval(name)
            values[name] = each._asdict() | {"ci95": ends and list(ends)}
        found = flattened(self.info, values, {"notes": list(map(str, self.notes))})
        return copy.deepcopy(found | {unused_name("doubts", found): self.doubts})

    def _cells(self, name: str) -> tuple[str, ...]:
        written, ends = notation_of(self[name]), self.interval(name)
        shown = f"95%: {written(ends[0])} to {written(ends[1])}" if ends and written else ""
        return "", name, str(self[name]), shown, label_in(self, name).meaning

    def __repr__(self) -> str:
        rows = in_columns([self._cells(name) for name in self])
        heading = self._heading
        if self.doubts and (self.info.get("stationary") or self.info.get("tolerance_met")):
            heading += f"; but in doubt: {', '.join(self.doubts)}"
        return "\n".join([heading, *rows, *(f"note: {note}" for note in self.notes)])


def model_in(summary: Summary) -> tuple[str, dict[str, Any], Code]:
    """Its name, its own parameters without any that a sweep has added, and its code's record."""
    return summary.info["model"], summary._parameters, summary._code


def label_in(summary: Summary, name: str) -> Label:
    """The label of an observable or a parameter."""
    return summary._labels.get(name, Label())
