"""Users' names beside the package's own, where a format has one flat namespace for both."""

import re
import unicodedata
from collections.abc import Collection, Container, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


def unused_name(name: str, taken: Container[str]) -> str:
    """With underscores after it, if it is taken."""
    while name in taken:
        name += "_"
    return name


def as_known(name: T, known: Collection[str]) -> T | str:
    """The known name that Python takes for the same one, or else the name itself.

    Python normalises the letters of an argument or an attribute, as ϕ to φ, but not those of a key.
    """
    if not isinstance(name, str) or name in known:
        return name
    normal = unicodedata.normalize("NFKC", name)
    return next((each for each in known if unicodedata.normalize("NFKC", each) == normal), name)


def flattened(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """All the entries, in order. Of two with one name, the earlier gets an underscore after it."""
    flat: dict[str, Any] = {}
    every = set().union(*layers)
    for k, layer in enumerate(layers):
        later = set().union(*layers[k + 1 :])
        for name, value in layer.items():
            flat[unused_name(name, every.union(flat)) if name in later else name] = value
    return flat


def flag_of(name: str) -> str:
    """On a command line. An underscore at either end stays."""
    return "--" + re.sub(r"(?<=[^_])_(?=[^_])", "-", name)
