"""The life of every run, the solver's or the simulator's: open, check, claim, drive and save."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from .._core import signals
from .._core.errors import BlownUp, Halted, Interrupted
from .._files import paths, writing
from . import refusals
from .job import Job, Outcome
from .progress import Progress

_NEW_RUN = "choose another --out, or replace this one with --overwrite"
Identity = tuple[int, ...] | None


def run(job: Job[Outcome]) -> Outcome:
    """Do what the job's file does not hold yet. Under MPI, all ranks call this."""
    options = job.options
    path, world = options.path, options.world
    with world.guard(), refusals.advising(_NEW_RUN), ExitStack() as stack:
        seen, answered = _open(job, None)
        if answered:
            return job.result()
        least_size = world.together(job.prepare)
        checkpoint = None

        def claim() -> None:
            nonlocal checkpoint
            if path:
                checkpoint = stack.enter_context(closing(writing.Checkpoint(path, least_size)))

        world.on_root(claim)
        # Another writer may have got further between the look and the claim.
        seen, answered = _open(job, seen)
        if not answered:
            stack.enter_context(closing(job)).begin()
            _drive(job, partial(_save, job, checkpoint, extends=bool(seen)))
        return job.result()


def _open(job: Job[Any], seen: Identity) -> tuple[Identity, bool]:
    """Give the job what its file holds, unless that is as it was `seen`.

    Return the file's identity, and whether it holds all that was asked for.
    """
    path, world = job.options.path, job.options.world
    found = world.on_root(
        lambda: paths.identity(path) if path and not job.options.overwrite else None
    )
    if not (path and found and found != seen):
        return found, False
    latest = world.on_root(lambda: job.read(path))

    def adopt() -> bool:
        earlier = latest.earlier
        stored = earlier if earlier and job.is_answer(earlier) else latest
        had, asked = stored.settings, job.continuation(stored)
        parameters = (had.parameters, asked.parameters)
        refusals.refuse_differences(path, parameters, (had.fixed(), asked.fixed()))
        refusals.refuse_shrinking(path, stored, asked.sizes())
        job.adopt(asked, stored)
        return job.is_answer(stored)

    return found, world.together(adopt)


def _save(job: Job[Any], checkpoint: writing.Checkpoint | None, extends: bool) -> None:
    job.pause()
    with checkpoint.replace() if checkpoint else nullcontext() as file:
        job.write(file)
        if file is not None and extends and job.options.location and not job.finished:
            writing.keep_finished(file, job.options.location, job.parts)


def _drive(job: Job[Any], save: Callable[[], None]) -> None:
    """Step the job to its end. With a path, save every so many seconds, on a signal, and last."""
    path, every, world = job.options.path, job.options.checkpoint_every, job.options.world
    with (
        signals.listening() if path else nullcontext(lambda: 0) as heard,
        closing(Progress(job.options.progress and world.is_root, job.progress)) as progress,
        _saving_what_is_whole(job, save),
    ):
        due = time.monotonic() + every
        signum = 0
        if path and job.finished:  # Only the settings are new, such as a target that was lowered.
            save()
        while not (job.finished or signum):
            world.propose(heard(), time.monotonic() >= due or job.wants_saving)
            job.step()
            progress.update(job.news)
            signum, wanted = world.decision()
            if path and (signum or wanted or job.finished):
                save()
                due = time.monotonic() + every
    # A signal during the last step or save must still stop a sweep or a script.
    if signum := signum or max(world.gather_all(heard())):
        raise world.shared(Interrupted(signum, str(path)))


@contextmanager
def _saving_what_is_whole(job: Job[Any], save: Callable[[], None]) -> Iterator[None]:
    """Other ranks would not know of the failure, so under MPI the last checkpoint has to do."""
    try:
        yield
    except (Halted, BlownUp) as failure:
        if not (path := job.options.path) or job.options.world.size > 1:
            raise
        with suppress(Halted, BlownUp):  # The other lanes may fail too.
            job.pause()
        if isinstance(failure, Halted):
            if job.progress()[0]:
                save()
        elif job.keeps_work_after(failure):
            save()
            failure.args = (f"{failure}. The {job.parts} that had finished are saved in {path}",)
        raise
