"""The one loop that owns progress, signals and saving."""

import time
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Protocol

from . import signals
from .errors import Interrupted
from .progress import Progress
from .world import World


class Job(Protocol):
    @property
    def finished(self) -> bool: ...

    def progress(self) -> tuple[float, float, str]:
        """The work done, the work in all, and a few words on where the job is."""

    def step(self) -> None:
        """Do a short piece of work. Under MPI it includes one `World.total`."""

    def save(self) -> None: ...


def drive(job: Job, path: Path | None, every: float, shown: bool, world: World) -> None:
    """Step the job to its end. With a path, save every so many seconds, on a signal, and last."""
    caught: list[int] = []
    with (
        signals.handled_by(caught.append) if path else nullcontext(),
        closing(Progress(shown and world.is_root)) as progress,
    ):
        due = time.monotonic() + every
        signum = 0
        while not (job.finished or signum):
            world.propose(caught[0] if caught else 0, time.monotonic() >= due)
            job.step()
            progress.update(*job.progress())
            signum, save = world.decision()
            if path and (signum or save or job.finished):
                job.save()
                due = time.monotonic() + every
    # A signal during the last step or save must still stop a sweep or a script.
    if signum := signum or max(world.gather_all(caught[0] if caught else 0)):
        raise world.shared(Interrupted(signum, str(path)))
