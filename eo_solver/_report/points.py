"""The outcome of a sweep: its points, and the axes on which they lie."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from .._code.reach import Reach
from .._code.record import telling_apart
from .._core import console
from .._core.errors import UnknownName
from .._core.names import as_known, flattened, unused_name
from .._files import paths
from .._models.parameters import key_of, parameters_of, with_unset
from . import datasets
from .summary import Summary, against, describe, in_columns, model_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTINGS = (
    *("method", "mode", "estimator", "interval", "dt", "step_tolerance", "every", "response_from"),
    *("response_to", "push", "precision", "patterns", "copies", "seed"),
)
"""What tells runs of one model apart. These come near the end of a row of the table."""
_AXES = (*SETTINGS, "burn_in", "update_every", "history", "steps", "replicas", "samples")
Row = dict[str, Any]


class Point(NamedTuple):
    """One point of a sweep. It has either a `summary` or an `error`.

    In a sweep that was loaded, `model` is None if this program does not define it.
    """

    model: Any
    path: Path
    summary: Summary | None
    error: Exception | None


class Sweep(Sequence[Point]):
    """The points of a sweep, in the order of its models, and for each in that of its settings.

    Each point is a named tuple `(model, path, summary, error)`, with either a summary or an error.

    Example:
        >>> points = eo.sweep([eo.SK(0.5), eo.SK(0)], "scan", copies=2000, steps=5)
        >>> kappas, means, errors = points.curve("kappa", "energy")
        >>> kappas, points.failures
        ([0.0, 0.5], [])
    """

    _asked: list[Mapping[str, Any]]
    """The swept settings of each point, which one that failed cannot tell."""

    def __init__(self, points: Sequence[Point], _asked: Sequence[Mapping[str, Any]] = ()) -> None:
        self._points = list(points)
        self._asked = list(_asked) or [{}] * len(self._points)
        for point, (_, parameters) in zip(self._points, models_of(self._points), strict=True):
            if point.summary is not None:  # A parameter that is swept is named where it is 0 too.
                point.summary.info["parameters"] = parameters

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Point]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._points[index]

    def __len__(self) -> int:
        return len(self._points)

    @property
    def failures(self) -> list[Point]:
        """The points that have an error."""
        return [point for point in self if point.error is not None]

    def curve(self, x: str, y: str) -> tuple[list[float], list[float], list[float] | None]:
        """(x, mean, standard error) of the quantity `y` against `x`, in order.

        `x` is a parameter, by its name in the flags or in the model, or a setting such as "seed".
        It warns if any of the points has doubts.
        """
        found: list[tuple[Row, Mapping[str, Any]]] = []
        for point, place, settings in zip(self, self._places(), self._settings(), strict=True):
            fields = dataclasses.fields(point.model) if point.model else ()
            own = {f.name: getattr(point.model, f.name) for f in fields}
            keys = {key_of(f): own[f.name] for f in fields}
            found.append((settings | place | own | keys, point.summary or {}))
        x = as_known(x, [name for known, _ in found for name in known])
        y = as_known(y, [name for _, values in found for name in values])
        if not any(x in known for known, _ in found):
            names = dict.fromkeys(name for known, _ in found for name in known)
            raise UnknownName(f"this sweep has no parameter {x!r}, but {', '.join(names)}")
        if y not in (names := dict.fromkeys(name for _, values in found for name in values)):
            absent = f"no point has measured {y!r}, only {', '.join(names) or 'nothing'}"
            reports = (point.summary.as_dict() for point in self if point.summary is not None)
            # A model may have a quantity that these runs were too short to measure.
            if names and not any(isinstance(each.get(y), dict) for each in reports):
                raise UnknownName(absent)
            console.warn(absent)
        doubtful = [
            f"{x} = {paths.shortest(known[x])} ({', '.join(summary.doubts)})"
            for known, summary in found
            if x in known and isinstance(summary, Summary) and y in summary and summary.doubts
        ]
        if doubtful:
            console.warn(
                f"this curve has points in doubt, so read their notes: {'; '.join(doubtful)}"
            )
        return against((pair for pair in found if x in pair[0]), x, y)

    def plot(self, path: paths.PathLike | None = None) -> "Figure":
        """A figure of each quantity against the parameter with the most values, saved to `path`."""
        from .pictures import draw_sweep

        places = ({k: v for k, v in each.items() if k != "model"} for each in self._places())
        pairs = zip(places, (point.summary for point in self), strict=True)
        return draw_sweep([(place, summary) for place, summary in pairs if summary], path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the table, with the swept parameters and settings as its axes.

        Where there is no number, `status` says why.
        """
        pairs = zip(self._places(), rows_of(self), strict=True)
        return datasets.of_sweep([(place, row) for place, row in pairs if place])

    def __repr__(self) -> str:
        places = self._places()
        known = [each for each in places if each]
        keys = dict.fromkeys(key for place in known for key in place)
        swept = [key for key in keys if len({place.get(key) for place in known}) > 1]
        names = list(dict.fromkeys(name for each in self for name in each.summary or ()))[:4]
        rows, notes = [["", *swept, *names]], []
        for place, (_, _, summary, error) in zip(places, self, strict=True):
            if not place:
                notes.append(f"not read: {error}")
                continue
            cells = [paths.shortest(place.get(key, "")) for key in swept]
            values: Mapping[str, Any] = summary or {}
            rows.append(["", *cells, *(str(values.get(name, "")) for name in names)])
            where = ", ".join(f"{key} = {at}" for key, at in zip(swept, cells, strict=True))
            said = [f"failed: {error}"] if summary is None else summary.notes
            notes += [f"note{where and f' at {where}'}: {text}" for text in said]
        fixed = {key: known[0][key] for key in keys if key not in swept}
        heading = describe(f"sweep of {len(self)} points", fixed)
        return "\n".join([heading, *in_columns(rows), *notes])

    def _settings(self) -> list[Row]:
        """As each run used them. An interval of 0 stands for the limit."""
        infos = (point.summary.info if point.summary is not None else {} for point in self)
        return [
            {key: info[key] or 0 for key in _AXES if key in info} or dict(asked)
            for info, asked in zip(infos, self._asked, strict=True)
        ]

    def _places(self) -> list[Row]:
        """Each point's model and parameters, and the settings that it takes to tell them apart.

        Nothing, for a file that could not be read.
        """
        places = [flattened(own, name) for name, own in models_of(self)]
        places = [{"model": each.pop("model"), **each} if each else {} for each in places]
        settings = self._settings()
        for key in _AXES:
            seen: dict[Any, set[Any]] = {}
            for place, own in zip(places, settings, strict=True):
                seen.setdefault(tuple(place.items()), set()).update(
                    [own[key]] if key in own else []
                )
            if any(len(values) > 1 for values in seen.values()):
                for place, own in zip(places, settings, strict=True):
                    place |= {unused_name(key, place): own[key]} if key in own else {}
        return places


def models_of(points: Sequence[Point]) -> list[tuple[Row, Row]]:
    """For each point {"model": its name}, and its parameters; or both empty, if unknown.

    Models that differ in their code alone gain what differs as a further parameter.
    """
    names, known = [], []
    for model, _, summary, _ in points:
        if summary is not None:
            known.append(model_in(summary))
        elif model:
            known.append((model.name, parameters_of(model), Reach(model).parts))
        names.append({"model": known[-1][0]} if model or summary is not None else {})
    filled = iter(with_unset(telling_apart(known)))
    return [(name, next(filled) if name else {}) for name in names]


def asked_of(sweep: Sweep) -> list[Mapping[str, Any]]:
    return sweep._asked


def rows_of(sweep: Sweep) -> list[Row]:
    """The rows of the sweep's table."""
    rows = []
    for point, (name, parameters), asked in zip(sweep, models_of(sweep), sweep._asked, strict=True):
        if point.summary is not None:
            layers, last = _columns(point.summary, point.path)
        else:
            status = "failed" if name else "not read"
            layers = [{"status": status, "file": point.path.name, "notes": str(point.error)}]
            last = dict(asked)
        row = flattened(parameters, name, *layers)
        row = {key: row[key] for key in (*name, *row)}
        rows.append(row | {unused_name(key, row): value for key, value in last.items()})
    return rows


def _columns(summary: Summary, path: Path) -> tuple[list[Row], Row]:
    """Those after the parameters, in groups; and then the settings and the window."""
    info = summary.info
    values = [{name: each.mean, f"{name}_err": each.stderr} for name, each in summary.items()]
    state: Row = {key: info[key] for key in ("steps", "drifting", "stationary") if key in info}
    state |= {"status": "ok" if info["complete"] else "unfinished", "file": path.name}
    state["notes"] = "; ".join(summary.notes)
    state |= {key: info[key] for key in ("replicas", "samples", "tolerance_met") if key in info}
    for name in summary:
        state[f"{name}_low"], state[f"{name}_high"] = summary.interval(name) or (None, None)
    first, last = info.get("window") or (info["burn_in"] + 1, info["steps"])
    settings = {key: info[key] for key in SETTINGS if key in info}
    return [*values, state], settings | {
        "window_first": first,
        "window_last": last,
        "doubts": " ".join(summary.doubts),
    }
