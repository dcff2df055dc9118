"""What a file keeps of a model's code, and how two such records differ."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from .._core.names import unused_name

SEPARATOR = " > "
"""In a part's path, as in `drift > stimulus > LEVEL`, each name is reached from the one before."""
_MOST_NAMED = 4


class Part(NamedTuple):
    """A function or a value. Both digests are empty for a value that the rule itself changes."""

    digest: str = ""
    """The same on every version of Python. Empty for a function without source."""
    bytecode: str = ""
    """Of a function: the version of Python, a colon, and a digest."""
    shown: float | str | None = None
    """The value itself, if it is a number or a word."""

    @property
    def varies(self) -> bool:
        return not (self.digest or self.bytecode)


Code = Mapping[str, Part]
"""By their paths. It is empty for a built-in model, and in a file from before there were any."""


def _same(old: Part, new: Part) -> bool | None:
    """None if that cannot be told."""
    if old.varies or new.varies:
        return True
    if old.digest and new.digest:
        return old.digest == new.digest
    versions = {each.bytecode.partition(":")[0] for each in (old, new)}
    return None if len(versions) > 1 and "" not in versions else old.bytecode == new.bytecode


def _is_within(path: str, others: Sequence[str]) -> bool:
    return any(path.startswith((other + SEPARATOR, f"{other}[", f"{other}.")) for other in others)


def is_within_one_function(paths: Sequence[str]) -> bool:
    """Whether a single function reaches all of these, as it does its own log."""
    owners = {path.rpartition(SEPARATOR)[0] for path in paths}
    return len(owners) == 1 and "" not in owners


def _in_words(path: str) -> str:
    first, *later = path.split(SEPARATOR)
    return f"{later[-1]} (used by {first})" if later else first


def changes(old: Code, new: Code) -> list[str]:
    """In words. What only came or went with a changed part is not named beside that."""
    if not (old and new):
        return []
    found = {}
    for path in filter(old.__contains__, new):
        was, now = old[path].shown, new[path].shown
        if (same := _same(old[path], new[path])) is None:
            found[path] = "has no source, so it cannot be compared across versions of Python"
        elif not same:
            plain = None not in (was, now) and was != now
            found[path] = f"was {was} and is now {now}" if plain else "differs"
    varying = [path for code in (old, new) for path, part in code.items() if part.varies]
    for path in sorted(old.keys() ^ new.keys()):
        if path not in varying and not _is_within(path, [*found, *varying]):
            found[path] = "is new" if path in new else "is gone"
    named = [f"{_in_words(path)} {how}" for path, how in found.items()]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [f"and {len(named) - _MOST_NAMED} more"]
    return named


def _label(part: Part | None) -> float | str:
    if part is None:
        return "none"
    return "v" + (part.digest or part.bytecode)[-6:] if part.shown is None else part.shown


def telling_apart(models: Sequence[tuple[str, Mapping[str, Any], Code]]) -> list[dict[str, Any]]:
    """For each (name, parameters, code): its parameters, and what else tells it from the others.

    That is as few parts of the code as it takes, numbers and words if they will do.
    """
    tables = [dict(parameters) for _, parameters, _ in models]
    for name in {name for name, _, code in models if code}:
        own = [k for k, each in enumerate(models) if each[0] == name and each[2]]
        codes = [models[k][2] for k in own]
        parts = {path: [code.get(path) for code in codes] for each in codes for path in each}
        unshown = {p for p in parts if any(each is None or each.shown is None for each in parts[p])}
        for path in sorted(parts, key=unshown.__contains__):
            if any(each and each.varies for each in parts[path]):
                continue
            labels = list(map(_label, parts[path]))
            if len({isinstance(each, str) for each in labels}) > 1:
                labels = list(map(str, labels))
            known: list[Hashable] = [tuple(map(repr, tables[k].items())) for k in own]
            if len(set(zip(known, labels, strict=True))) > len(set(known)):
                column = "_".join(re.findall(r"\w+", path.split(SEPARATOR)[-1]))
                column = unused_name(column, {key for k in own for key in tables[k]})
                for k, label in zip(own, labels, strict=True):
                    tables[k][column] = label
    return tables
