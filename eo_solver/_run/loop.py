"""The life of every run, the solver's or the simulator's: open, check, claim, drive and save."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from typing import Any

from .._core import console, signals
from .._core.errors import FileRefused, Interrupted, RunError, add_sentence
from .._files import paths, writing
from . import refusals
from .job import Job, Outcome
from .progress import Progress

_NEW_RUN = "choose another «out», or replace this one with «overwrite=True»"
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
            world.on_root(lambda: _set_aside(job))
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

    try:
        return found, world.together(adopt)
    except FileRefused as refusal:
        if not latest.is_stillborn or refusals.IS_RESUMING.get():
            raise
        reason = str(refusal).split(". ")[0]  # Its advice is for a run that does not begin anew.
        job.gives_up = f"{reason}. That run had failed, so this one begins anew"
        return found, False


def _set_aside(job: Job[Any]) -> None:
    if job.gives_up and (path := job.options.path):
        console.warn(f"{job.gives_up}. The old file is kept as {paths.kept_copy(path, 'failed')}")


def _save(job: Job[Any], checkpoint: writing.Checkpoint | None, extends: bool) -> None:
    with checkpoint.replace() if checkpoint else nullcontext() as file:
        job.write(file)
        if file is not None and extends and job.options.location and not job.finished:
            writing.keep_finished(file, job.options.location, job.parts, job.may_fail)


def _drive(job: Job[Any], save: Callable[[], None]) -> None:
    """Step the job to its end. With a path, save every so many seconds, on a signal, and last."""
    path, every, world = job.options.path, job.options.checkpoint_every, job.options.world
    with (
        signals.listening() if path else nullcontext(lambda: 0) as heard,
        closing(Progress(job.options.progress and world.is_root, job.progress)) as progress,
    ):
        due = time.monotonic() + every
        signum = 0
        if path and job.finished:  # Only the settings are new, such as a target that was lowered.
            job.pause()
            save()
        while not (job.finished or signum):
            world.propose(heard(), time.monotonic() >= due or job.wants_saving)
            with _saving_what_is_sound(job, save):
                job.step()
                progress.update(job.news)
                signum, wanted = world.decision()
                if saves := path and (signum or wanted or job.finished):
                    job.pause()
            if saves:
                save()
                due = time.monotonic() + every
    # A signal during the last step or save must still stop a sweep or a script.
    if signum := signum or max(world.gather_all(heard())):
        raise world.shared(Interrupted(signum, str(path)))


@contextmanager
def _saving_what_is_sound(job: Job[Any], save: Callable[[], None]) -> Iterator[None]:
    """If other MPI ranks do not know of the failure, the last checkpoint has to do."""
    try:
        yield
    except Exception as failure:
        path, world = job.options.path, job.options.world
        if not path or isinstance(failure, FileRefused) or not world.is_known_to_all(failure):
            raise
        outcome = f"Nothing new was saved in {path}" if path.exists() else "Nothing was saved"
        if work := job.stop_after(failure):
            try:
                save()
                outcome = f"{path} has what was sound: {work}"
            except RunError as fault:
                if world.size > 1:
                    raise
                outcome += f": {fault}"
        add_sentence(failure, outcome)
        raise
