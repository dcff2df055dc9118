"""Continuous agents: the three methods against each other, and the step against its half. The
control runs of the large system check its size and its rounding.

The dense matrix is affordable only for a small system, so all three methods solve one of that size.
They differ there by terms that vanish with the size. The allowance for those is the distance of
the small system from a large one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import eo_solver as eo

from .._continuous.method.method import ContinuousDirect
from .._continuous.rules.trial import tensor_order
from .._core import checks
from .._core.console import say
from .._core.errors import InputError
from .._core.notes import Fault
from .._core.time_grid import TimeGrid
from .._report.curves import series_of
from .._statistics.estimates import ROUNDING
from .report import LEAST_REPEATS, Comparison, Validation, windows

COPIES, TIME = 16_384, 40
_SMALLER = 16
"""The large system's copies over the small one's."""


def _compared(
    against: str, ours: eo.Result, theirs: eo.Result, large: eo.Result
) -> Iterator[Comparison]:
    spans = windows(TimeGrid(large.every), len(large.t) - 1)
    summaries = [[each.summary(window) for each in (ours, theirs, large)] for window in spans]
    for name in summaries[0][0]:
        rounding = ROUNDING * np.abs(series_of(large)[name][0]).max() or 1e-300
        for window, (first, second, limit) in zip(spans, summaries, strict=True):
            # The last term is for a series without noise, since the couplings act in float32.
            allowance = abs(first[name].mean - limit[name].mean) + 1e-6 * abs(first[name].mean)
            how = (ours.method, (ours.replicas, theirs.replicas))
            yield Comparison(
                against, name, window, first[name], second[name], allowance, *how, rounding
            )


def _against_eo(solve: Any, large: eo.Result, skipped: list[str]) -> Iterator[Comparison]:
    """With tensors it needs far more copies than can be stored, so it meets the large run."""
    if large.method == "eo":
        skipped.append("the method spectral: it takes no tensor of this order")
        return
    try:
        theirs = solve("eo", method="eo", copies=large.copies, replicas=LEAST_REPEATS)
    except InputError as reason:
        skipped.append(f"the method eo: {reason}")
    else:
        smaller = solve("spectral, a quarter", copies=large.copies // 4, replicas=large.replicas)
        yield from _compared("eo", large, theirs, smaller)


def _compare_backends(model: Any, options: dict[str, Any], skipped: list[str]) -> dict[str, bool]:
    """Compare them over the first record, before chaos has magnified the rounding."""
    shared = options.keys() & {"dt", "step_tolerance", "precision", "every", "seed"}
    size = {"copies": 4096, "replicas": 1, "time": options.get("every", 1)}
    size |= {key: options[key] for key in shared}
    try:
        found = eo.solve(model, **size, backend="gpu").states
    except InputError as reason:
        skipped.append(f"the GPU: {reason}")
        return {}
    expected = eo.solve(model, **size, backend="cpu").states
    pairs = [(found[k], expected[k]) for k in found] if type(found) is dict else [(found, expected)]
    close = (np.isclose(a, b, 1e-3, 1e-3 * np.abs(b).mean(-1, keepdims=True)) for a, b in pairs)
    # Rounding may send a few copies across a jump.
    return {"gpu": all(each.mean() > 0.99 for each in close)}


def validate(
    model: Any,
    *,
    copies: int | None = None,
    steps: float = TIME,
    replicas: int = 16,
    **options: Any,
) -> Validation:
    """The `options` are those of `solve`."""
    replicas, skipped = checks.whole("«replicas»", replicas, LEAST_REPEATS), []
    runs: dict[str, eo.Result] = {}

    def solve(label: str, **own: Any) -> eo.Result:
        if options.get("progress"):
            say(label)
        runs[label] = eo.solve(model, time=steps, keep=0, controls=not runs, **options | own)
        return runs[label]

    order = tensor_order(model)
    copies = copies or (None if order else COPIES)  # A run with tensors has a default of its own.
    large = solve("large", copies=copies, replicas=replicas)
    few = ContinuousDirect.tensor_copies.get(order)
    size = {"copies": few or max(large.copies // _SMALLER, 256), "replicas": 2 * replicas}
    small = solve(f"{large.method}, small", **size)
    found: list[Comparison] = []
    has_spectrum = not isinstance(model, eo.System) and isinstance(model.couplings(), eo.Spectrum)
    for method in ("eo", "direct"):
        if method == "eo" and has_spectrum:
            skipped.append("the method eo: it takes no Spectrum")
        elif method == "eo" and order:
            found += _against_eo(solve, large, skipped)
        else:
            found += _compared(method, small, solve(method, method=method, **size), large)
    runs = {f"{large.method}, large": runs.pop("large")} | runs
    sizes = f"the methods at {small.copies:,} copies, with an allowance from {large.copies:,}"
    if (dt := large.dt) == "auto":
        finest = 1e-6 if options.get("precision") == "single" else 1e-9
        finer = max(large.step_tolerance / 100, finest)
        half = solve("finer steps", copies=copies, replicas=replicas, step_tolerance=finer)
        found += _compared("finer steps", large, half, large)
        sizes += f"; the step tolerance of {large.step_tolerance:g} against {finer:g}"
    elif dt:
        half = solve("half the step", copies=copies, replicas=replicas, dt=dt / 2)
        found += _compared("half step", large, half, large)
        sizes += f"; the step of {dt:.4g} against its half at {large.copies:,}"
    notes = large.summary().notes
    skipped += [f"the twin: {note}" for note in notes if note.code == "twin"]
    faults = [
        note for note in notes if isinstance(note, Fault) or note.code in ("size", "rounding")
    ]
    info = {"copies": [small.copies, large.copies], "dt": dt}
    backends, same = _compare_backends(model, options, skipped), "equals the CPU within rounding"
    return Validation(runs, sizes, info, found, backends, same, skipped, faults)
