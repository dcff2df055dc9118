"""What one replica has noticed of its steps, while it runs. docs/file-format.md lists it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..replica import Trajectory
from .bias import Finding

_LOOKS = ("roughness", "turning", "wall", "noisy")
"""These are -1 at the records at which nobody looked."""


class StepLog:
    def __init__(self, last: int, series: int) -> None:
        self._last, self._series = last, series
        self._by_record: dict[str, Any] = {}
        self.findings: list[Finding] = []

    def _column(self, name: str, shape: tuple[int, ...]) -> Any:
        if name not in self._by_record:
            blank, dtype = -1 if name in _LOOKS else 0, float if shape else np.float32
            self._by_record[name] = np.full((self._last + 1, *shape), blank, dtype)
        return self._by_record[name]

    def add(self, record: int, noticed: Mapping[str, Any], finding: Finding | None) -> None:
        for name, value in noticed.items():
            self._column(name, np.shape(value))[record] = value
        self.findings += [finding] if finding else []

    def restore(self, saved: Trajectory) -> None:
        """The checks of release 1.0 stopped after eight steps, whatever they had found."""
        logs = dict(saved.steps)
        unfinished = logs.pop("unfinished", np.ones(saved.step_errors.shape))
        self.findings = list(map(Finding, saved.step_errors, unfinished))
        for name, values in logs.items():
            self._column(name, values.shape[1:])[: len(values)] = values

    def up_to(self, record: int) -> tuple[Any, dict[str, Any]]:
        """A trajectory's `step_errors` and `steps`."""
        errors, unfinished = (
            np.array([each[k] for each in self.findings], dtype).reshape(-1, self._series)
            for k, dtype in enumerate((float, np.uint8))
        )
        logs = {name: values[: record + 1] for name, values in self._by_record.items()}
        return errors, logs | ({"unfinished": unfinished} if self.findings else {})
