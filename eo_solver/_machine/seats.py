"""How the workers of a pool, who know nothing of each other, share a machine's GPUs.

A device has as many seats as it has room for runs of this size. A seat is a locked file in the
temporary folder, so the system frees it when its holder dies.
"""

import hashlib
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._core import signals
from .._core.console import say
from .._core.errors import Interrupted

CONTEXT_BYTES = 6e8
"""What CUDA itself takes on a device for each process, and a margin."""
_BETWEEN_LOOKS = 0.2
_thread = threading.local()
Card = Mapping[str, Any]
"""A device's properties."""


@contextmanager
def sharing() -> Iterator[None]:
    """Runs inside this take a seat."""
    _thread.sharing = True
    try:
        yield
    finally:
        _thread.sharing = False
        _leave()


def among_others() -> bool:
    return getattr(_thread, "sharing", False)


def take(
    cards: Sequence[Card],
    current: int,
    needed: float,
    opens: Callable[[int], bool] = lambda _: True,
) -> int | None:
    """The device of the first free seat. If all are taken, wait for one.

    None if no device `opens`. A process keeps a card in exclusive mode for as long as it lives,
    even as an idle worker, so to wait for such a card could be to wait for ever.
    """
    devices = [(current + k) % len(cards) for k in range(len(cards))]
    if current not in (0, getattr(_thread, "device", 0)):  # The pool's initializer chose it.
        devices = [current]
    choice = len(devices) > 1
    while devices:
        if opens(device := _seated(cards, devices, needed)):
            if choice:
                _thread.device = device
            return device
        devices.remove(device)
    _leave()
    return None


def _seated(cards: Sequence[Card], devices: Sequence[int], needed: float) -> int:
    _leave()
    room = {k: int(cards[k]["totalGlobalMem"] // (needed + CONTEXT_BYTES)) for k in devices}
    seats = sorted(((row, k) for k in devices for row in range(room[k])), key=lambda s: s[0])
    try:
        return _first_free(cards, seats or [(0, k) for k in devices])
    except (OSError, ImportError):  # No locks here, so leave it to chance.
        return devices[hash((os.getpid(), threading.get_native_id())) % len(devices)]


def _first_free(cards: Sequence[Card], seats: Sequence[tuple[int, int]]) -> int:
    told = False
    with signals.listening() as heard:
        while not (signum := heard()):
            for row, device in seats:
                if _sit(_place(cards[device], device), row):
                    return device
            if not told:
                say("waiting for room on a GPU")
            told = True
            time.sleep(_BETWEEN_LOOKS)
    raise Interrupted(signum)


def _place(card: Card, device: int) -> str:
    """The same for all processes, which a device's number is not.

    The MIG slices of a card share its place on the bus. They differ in their UUIDs, and in the
    names by which CUDA_VISIBLE_DEVICES gives them to a task.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    slices = [name for name in visible[device : device + 1] if name.startswith("MIG-")]
    bus = [card[f"pci{part}ID"] for part in ("Domain", "Bus", "Device")]
    identity = (bus, card.get("uuid", b"")[:16], slices)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]


def _sit(place: str, row: int) -> bool:
    import fcntl

    name = f"eo-solver-{os.getuid()}-{socket.gethostname()}-gpu-{place}-seat-{row}"
    seat = os.open(Path(tempfile.gettempdir(), name), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        with suppress(BlockingIOError):
            fcntl.flock(seat, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _thread.seat = os.dup(seat)
            return True
        return False
    finally:
        os.close(seat)


def _leave() -> None:
    if (seat := vars(_thread).pop("seat", None)) is not None:
        os.close(seat)
