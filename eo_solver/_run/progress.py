"""Progress on standard error: a bar on a terminal or in a notebook, and a few lines in a log."""

import sys
import time
from collections.abc import Callable

from tqdm import tqdm

from .._core.console import LOG, say

FIRST_LINE, BETWEEN_LINES, BETWEEN_LOOKS = 5.0, 60.0, 0.1


def _in_a_notebook() -> bool:
    """Its standard error is no terminal, but lets a line be rewritten as one does."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class Progress:
    """Counts work, not steps, so that the time left allows for steps that grow dearer.

    The clock starts when the work first moves, because the first step also compiles and restores.
    """

    def __init__(self, shown: bool, look: Callable[[], tuple[float, float, str]]) -> None:
        """`look` gives the work done, the work in all, and a few words."""
        self._look, self._waiting, self._told = look, True, ""
        self._bar: tqdm | None = None
        self._start, self._done_at_start = 0.0, look()[0]
        self._next_look = 0.0 if shown else float("inf")
        self._next_line = float("inf")

    def _begin(self, done: float, total: float) -> None:
        self._waiting, self._start, self._done_at_start = False, time.monotonic(), done
        if LOG.isatty() or _in_a_notebook():
            layout = "{percentage:3.0f}% |{bar}| {desc} [{elapsed}<{remaining}]"
            self._bar = tqdm(
                total=total,
                initial=done,
                bar_format=layout,
                smoothing=0,
                leave=False,
                file=LOG,
                ncols=None if LOG.isatty() else 90,
                dynamic_ncols=LOG.isatty(),
            )
        else:
            self._next_line = self._start + FIRST_LINE

    def update(self, news: str = "") -> None:
        if (now := time.monotonic()) < self._next_look:
            return
        done, total, where = self._look()
        if self._waiting and done != self._done_at_start:
            self._begin(done, total)
        if not self._waiting:
            self._next_look = now + BETWEEN_LOOKS
        if self._bar is not None:
            self._bar.total = total
            self._bar.set_description_str(where, refresh=False)
            self._bar.update(done - self._bar.n)
        if done <= self._done_at_start:
            return
        seconds = (total - done) * (now - self._start) / (done - self._done_at_start)
        left = f"about {tqdm.format_interval(seconds)} left"
        if news != self._told:
            self._told = news
            if self._bar is not None:
                self._bar.clear()
            say(f"{news}: {left}")
        elif now >= self._next_line:
            say(f"{done / total:.0%} done, {where}, {left}")
            self._next_line = now + BETWEEN_LINES

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
