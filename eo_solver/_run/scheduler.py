"""Independent tasks side by side, such as replicas or games, which can all be paused for a save."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ALL_COMPLETED, FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

Task = Generator[None, None, None]
"""Does a short piece of work between yields, and is fit to be saved at each."""

TICK = 0.02
"""The seconds for which `step` leaves the lanes alone."""


class Scheduler:
    """Runs tasks in order, `lanes` at a time. A lane is a thread that never waits for another.

    With `inline` there are no threads: each `step` does one piece of one task in the caller's
    thread, as a task must if it talks to other MPI ranks.
    """

    def __init__(
        self, lanes: int, inline: bool = False, setup: Callable[[], None] | None = None
    ) -> None:
        self._lanes = lanes
        self._pool = None if inline else ThreadPoolExecutor(lanes, initializer=setup)
        self._waiting: deque[Task] = deque()
        self._working: set[Future[None]] = set()
        self._pausing = False

    @property
    def idle(self) -> bool:
        return not (self._waiting or self._working)

    def add(self, tasks: Iterable[Task]) -> None:
        self._waiting.extend(tasks)

    def step(self) -> None:
        """Get on with the tasks for a moment, and raise the error of any that failed."""
        self._pausing = False
        if self._pool:
            free = min(self._lanes - len(self._working), len(self._waiting))
            self._working |= {self._pool.submit(self._work) for _ in range(free)}
            self._collect(TICK, FIRST_EXCEPTION)
        elif self._waiting:
            try:
                next(self._waiting[0])
            except StopIteration:
                self._waiting.popleft()

    def pause(self) -> None:
        """Return once every task stands still. The next `step` sets them going again."""
        self._pausing = True
        self._collect(None, ALL_COMPLETED)

    def close(self) -> None:
        self._pausing = True
        if self._pool:
            self._pool.shutdown()
        for task in self._waiting:
            task.close()

    def _collect(self, seconds: float | None, until: str) -> None:
        ended, self._working = wait(self._working, seconds, until)
        for lane in ended:
            lane.result()

    def _work(self) -> None:
        while task := self._next():
            for _ in task:
                if self._pausing:
                    # To the front, so that no more than `lanes` tasks ever hold their memory.
                    self._waiting.appendleft(task)
                    return

    def _next(self) -> Task | None:
        with suppress(IndexError):
            return None if self._pausing else self._waiting.popleft()
        return None


def side_by_side(threads: int, function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """`function` of each part, on up to that many threads."""
    if min(threads, len(parts)) <= 1:
        return list(map(function, parts))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, parts))
