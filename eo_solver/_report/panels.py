"""What a result draws beside its series."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Panel(NamedTuple):
    axes: dict[str, Any]
    """matplotlib's properties, such as xlabel and yscale."""
    curves: Mapping[str, tuple[Any, ...]]
    """(x, y, error) by their labels."""
