"""Names of a user's model that meet the package's own."""

from collections.abc import Collection
from weakref import WeakKeyDictionary

from .._core import console
from .._report.curves import renamed_attributes
from .result import Result

_IN_A_FILE = frozenset(
    {"model", "method", "copies", "seed", "steps", "replicas", "complete", "series", "kind"}
    | {"version", "format_version", "package", "header"}
)
"""The attributes of every file, beside the options of its method."""
_told: WeakKeyDictionary[type, set[str]] = WeakKeyDictionary()


def warn_once(result: Result, parameters: Collection[str], options: Collection[str]) -> None:
    """Of each name that has gained an underscore, in the result's attributes or in its file."""
    found = {
        name: f"the series {name} is result.{other} or result.summary()[{name!r}], since "
        f"result.{name} has another meaning"
        for name, other in renamed_attributes(result).items()
    }
    for name in parameters if result.path else ():
        if name in _IN_A_FILE or name in options:
            found[name] = f"the parameter {name} is {name}_ in a file's attributes and in a table"
    told = _told.setdefault(type(result.model), set())
    if new := [text for text in found.values() if text not in told]:
        told.update(new)
        console.warn("; ".join(new))
