"""The life of every run, the solver's or the simulator's: open, check, claim, drive and save."""

import time
from contextlib import ExitStack, closing, nullcontext
from typing import Any

from . import files, paths, signals
from .errors import Interrupted
from .job import Job, Outcome
from .parameters import with_options
from .progress import Progress


def run(job: Job[Outcome]) -> Outcome:
    """Do what the job's file does not hold yet. Under MPI, all ranks call this."""
    options = job.options
    path, world = options.path, options.world
    with world.guard(), ExitStack() as stack:
        seen = _open(job, None)
        if job.complete:
            return job.result()
        least_size = world.together(job.prepare)
        checkpoint = None

        def claim() -> None:
            nonlocal checkpoint
            if path:
                checkpoint = stack.enter_context(closing(files.Checkpoint(path, least_size)))

        world.on_root(claim)
        _open(job, seen)  # Another writer may have got further between the look and the claim.
        stack.enter_context(closing(job)).begin()
        _drive(job, checkpoint)
        return job.result()


def _open(job: Job[Any], seen: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """Give the job what its file holds, unless that is as it was `seen`."""
    path, world = job.options.path, job.options.world
    found = world.on_root(
        lambda: paths.identity(path) if path and not job.options.overwrite else None
    )
    if path and found and found != seen:
        stored = world.on_root(lambda: job.read(path))

        def adopt() -> None:
            asked = job.continuation(stored.settings)
            had, now = (with_options(each.fixed()) for each in (stored.settings, asked))
            files.refuse_differences(path, had, now)
            files.refuse_shrinking(path, stored.settings.sizes(), asked.sizes())
            job.adopt(asked, stored)

        world.together(adopt)
    return found


def _drive(job: Job[Any], checkpoint: files.Checkpoint | None) -> None:
    """Step the job to its end. With a path, save every so many seconds, on a signal, and last."""
    path, every, world = job.options.path, job.options.checkpoint_every, job.options.world
    with (
        signals.listening() if path else nullcontext(lambda: 0) as heard,
        closing(Progress(job.options.progress and world.is_root, job.progress)) as progress,
    ):
        due = time.monotonic() + every
        signum = 0
        while not (job.finished or signum):
            world.propose(heard(), time.monotonic() >= due or job.wants_saving)
            job.step()
            progress.update(job.news)
            signum, save = world.decision()
            if path and (signum or save or job.finished):
                job.pause()
                with checkpoint.replace() if checkpoint else nullcontext() as file:
                    job.write(file)
                due = time.monotonic() + every
    # A signal during the last step or save must still stop a sweep or a script.
    if signum := signum or max(world.gather_all(heard())):
        raise world.shared(Interrupted(signum, str(path)))
