"""A solver run, by any method: it joins a request, a store of replicas, workers and growth."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._code import record
from .._core import console
from .._core.errors import FileRefused, Halted, InputError, NoRoom, RunError, described
from .._models.base import ModelBase
from .._models.parameters import is_built_in, keep_for_its_file
from .._run.job import Job, Options, Stored
from . import growth, storage, tolerance
from .engine import Controls, Engine, Replica, changed_equations, furthest, progress_in_words
from .method import Methods
from .result import Result
from .settings import Settings
from .store import SpreadStore, Store
from .workers import SpreadWorkers, Workers

_CONTROL_WORK, _USUAL_CONTROLS = 1 / 8, 6
"""For the progress: about the work of a control run over a replica's, and how many there are."""


def _within(stored: Stored, settings: Settings) -> tuple[dict[int, int], set[int]]:
    """The times of a file's replicas that a run can go on from, and which are its `earlier` ones.

    Only those of a failed run can have passed the request. Without an earlier self, they restart.
    """
    earlier = stored.earlier.parts if stored.earlier and stored.earlier.has_states else {}
    wanted = {k: t for k, t in stored.parts.items() if k < settings.replicas}
    times = {k: t for k, t in wanted.items() if t <= settings.last_record}
    back = (wanted.keys() - times.keys()) & earlier.keys()
    return times | {k: earlier[k] for k in back}, back


class SolverJob(Job[Result]):
    parts = "replicas"
    _engine: Engine
    _in_file: Stored
    """What the file holds. Only the root has it."""

    def __init__(
        self,
        model: ModelBase,
        methods: Methods,
        settings: Settings,
        backend: str,
        window: tuple[float, float] | None,
        options: Options,
        same_rule: bool,
    ) -> None:
        self.options, self._world = options, options.world
        self._model, self._backend, self._window = model, backend, window
        self._methods, self._method = methods, settings.method
        self._asked = self._settings = settings
        self._spread = self._method.whole_replicas and self._world.size > 1
        kind = SpreadStore if self._spread else Store
        self._store = kind(options, storage.REPLICAS, bool(settings.max_record))
        self._controls = kind(options, storage.CONTROLS, False)
        self._wanted: Mapping[int, Any] | None = None
        """The control runs that are needed, once the replicas are done."""
        self._workers: Workers | None = None
        self._shared: Any = None
        self._expected = 0
        """The replicas that the tolerance seems to take."""
        self._memory_is_full = False
        self._same_rule = same_rule
        self._new_code = False
        """Whether the file must be saved anew, to record the code that its user has vouched for."""
        self.may_fail = self._method.may_fail(model)
        self._failure, self._is_stopped, self._has_saved = "", False, False
        if options.path:
            keep_for_its_file(model)

    def read(self, path: Path) -> Stored:
        self._in_file = stored = storage.read(path, self._methods)
        earlier = stored.earlier and self._outline(stored.earlier)._replace(superseded=True)
        return self._outline(stored)._replace(earlier=earlier)

    def _outline(self, stored: Stored) -> Stored:
        """Put each replica's time in its place, which is all that the other ranks need."""
        had, ended = stored.settings, stored.complete
        if ended and had == self.continuation(stored):
            # An earlier release may have ended a run that today's rule carries on.
            ended = self._plan(stored.parts, had).settings == had
        times = {index: each.t for index, each in stored.parts.items()}
        if stored.failure:  # It cannot be finished, so it can shrink as far as any that was.
            reached = stored.earlier.reached if stored.earlier else dict.fromkeys(had.sizes(), 0)
            has_finished = stored.earlier or had.last_record in times.values()
            stored = stored._replace(reached=reached, is_stillborn=not has_finished)
        controls = {index: each.t for index, each in stored.controls.items()}
        return stored._replace(parts=times, complete=ended, controls=controls)

    def continuation(self, stored: Stored) -> Settings:
        return self._asked.continuing(stored.settings, stored.reached)

    def is_answer(self, stored: Stored) -> bool:
        asked, had = self.continuation(stored), stored.settings
        same = asked == had if asked.may_grow else asked.sizes() == had.sizes()
        lacks_controls = bool(asked.controls) and had.controls is False
        return stored.complete and same and not (self._new_code or lacks_controls)

    def adopt(self, settings: Settings, stored: Stored) -> None:
        changes = record.changes(stored.settings.code, settings.code)
        self._world.on_root(lambda: self._refuse_another_rule(settings, changes))
        self._settings, self._shared = settings, stored.shared
        self._new_code = bool(changes) and not stored.superseded
        store = self._store
        store.times, store.from_earlier = _within(stored, settings)
        self._controls.times = dict(stored.controls)
        if store.times != stored.parts:
            self.gives_up = f"this run is smaller than the one that failed in {self.options.path}"
        if self._world.is_root:
            found = vars(self).pop("_in_file")
            earlier, self._controls.replicas = found.earlier or found, dict(found.controls)
            own = earlier if stored.complete else found
            store.replicas = {
                k: (earlier if k in store.from_earlier else own).parts[k] for k in store.times
            }

    def _refuse_another_rule(self, settings: Settings, changes: list[str]) -> None:
        model, path, parts = self._model, self.options.path, self._in_file.parts
        if is_built_in(model) or not path:
            return
        index = max(parts, key=lambda k: parts[k].t)
        if not self._method.files.gives_saved_values(model, settings, path, index):
            raise changed_equations(model.name, path, changes)
        if changes and not self._same_rule:
            raise FileRefused(
                f"the equations of the model {model.name} may have changed since {path} was "
                f"saved: {'; '.join(changes)}. Restore the code, or if the equations are the "
                "same, add «same_rule=True»"
            )

    def prepare(self) -> float:
        self._engine = self._method.engine(self._model, self._settings, self._backend, self.options)
        return 4 * self._settings.replicas * self._settings.copies  # The states hardly compress.

    def begin(self) -> None:
        self._announce()
        self._start_engine()
        self._go_on()

    @property
    def finished(self) -> bool:
        return not self._is_stopped and (not self._workers or self._workers.idle)

    def step(self) -> None:
        assert self._workers
        self._workers.step()
        self.wants_saving = self._store.is_heavy
        self._go_on()

    def progress(self) -> tuple[float, float, str]:
        last, replicas = self._settings.last_record, max(self._settings.replicas, self._expected)
        reached = self._workers.reached() if self._workers else {}
        time, work = self._settings.grid.time, self._engine.work
        name, count, before, share = "replica", replicas, 0.0, 1.0
        if self._wanted:
            reached = {index: t for index, t in reached.items() if index in self._wanted}
            name, count = "control run", len(self._wanted)
            before, share = replicas * work(last), _CONTROL_WORK
        ended = sum(t == last for t in reached.values())
        t = max((t for t in reached.values() if t < last), default=0)
        where = f"{name} {min(ended + 1, count)}/{count}, t = {time(max(t, 0))}/{time(last)}"
        controls = _USUAL_CONTROLS if self._settings.controls and replicas > 1 else 0
        controls = controls if self._wanted is None else len(self._wanted)
        done = before + share * sum(map(work, reached.values()))
        return done, (replicas + _CONTROL_WORK * controls) * work(last), where

    def pause(self) -> None:
        assert self._workers
        self._workers.pause()
        self._go_on()

    def write(self, file: Any) -> None:
        if file is not None:
            storage.write_result(file, self._settings, self._result(), self._failure)
            self._engine.write_shared(file)
        for store in (self._store, self._controls):
            store.write(file, self._engine)
        self.wants_saving, self._has_saved = False, True

    def stop_after(self, failure: Exception) -> str:
        assert self._workers
        self._workers.stop()
        self._is_stopped = True
        if not isinstance(failure, Halted):
            is_ours = isinstance(failure, InputError | RunError)
            self._failure = str(failure) if is_ours else described(failure)
        if not (self._store.has_unsaved_work() or self._has_saved):
            return ""
        return progress_in_words(self._store.times, self._settings)

    def result(self) -> Result:
        for store in (self._store, self._controls):
            store.give_to_all_ranks()
        return self._result()

    def close(self) -> None:
        if self._workers:
            self._workers.close()

    def _result(self) -> Result:
        stored = Stored(self._settings, self._store.replicas, self.finished)
        stored = stored._replace(controls=self._controls.replicas)
        return Result(self._methods, stored, self.options.path, self._model, self._window)

    def _announce(self) -> None:
        world, settings = self._world, self._settings
        names = sorted(set(world.gather(self._engine.backend_name)))
        if not world.is_root:
            return
        few = self._method.remarks(self._model, settings).size_warning(settings.last_record)
        biased = tolerance.bias_warning(self._model, settings)
        for warning in filter(None, (few, biased, growth.too_short(self._model, settings))):
            console.warn(warning)
        if self.options.progress:
            details = f", threads: {self.options.threads}" if "cpu" in names else ""
            details += f", ranks: {world.size}" if world.size > 1 else ""
            console.say(f"back end: {' and '.join(names)}{details}")

    def _start_engine(self) -> None:
        self.close()
        self._engine.begin(self._shared)
        self._employ(self._engine, self._store)

    def _employ(self, engine: Engine, store: Store) -> Workers:
        self._workers = (SpreadWorkers if self._spread else Workers)(engine, store, self.options)
        return self._workers

    def _go_on(self) -> None:
        """Give idle workers the replicas that are short. If none is, the run may grow.

        The control runs come last, when the run has its final size.
        """
        while self._workers and self._workers.idle:
            last, times = self._settings.last_record, self._store.times
            if short := [k for k in range(self._settings.replicas) if times.get(k) != last]:
                self._workers.queue(short, last)
            elif not ((self._wanted is None and self._grow()) or self._queue_controls()):
                return

    def _queue_controls(self) -> bool:
        """Returns whether any is short. Those that only a shorter run needed are then dropped."""
        last, store = self._settings.last_record, self._controls
        self._wanted = wanted = self._world.on_root(self._needed_controls)
        if short := [index for index in wanted if store.times.get(index) != last]:
            self.close()
            engine = self._engine.of_controls({index: wanted[index] for index in short})
            self._employ(engine, store).queue(short, last)
        else:
            store.retain(wanted)
        return bool(short)

    def _needed_controls(self) -> Mapping[int, Any]:
        model, settings, replicas = self._model, self._settings, furthest(self._store.replicas)
        if not settings.controls or len(replicas) == 1:
            return {}
        window = growth.evidence_of(replicas, model, settings).window(settings.window)
        runs = self._controls.replicas.items()
        made = Controls({k: each for k, each in runs if each.t == settings.last_record}, window)
        return self._method.controls(model, settings, replicas, made)

    def _plan(self, replicas: Mapping[int, Replica], settings: Settings) -> growth.Plan:
        if not settings.may_grow:
            return growth.Plan(settings)
        return growth.plan(growth.evidence_of(furthest(replicas), self._model, settings), settings)

    def _grow(self) -> bool:
        had, world = self._settings, self._world
        plan = world.on_root(lambda: self._plan(self._store.replicas, had))
        if plan.settings.replicas == had.replicas:
            self._settings = plan.settings
        elif not self._memory_is_full and self._make_room(plan.settings):
            if plan.expected > 1.5 * self._expected:
                self.news = plan.news
            self._expected = plan.expected
        return self._settings != had

    def _make_room(self, larger: Settings) -> bool:
        """More replicas may fill more lanes, or the memory."""
        had, engine, self._settings = self._settings, self._engine, larger
        try:
            self._world.together(self.prepare)
        except NoRoom as refusal:
            self._settings, self._engine, self._memory_is_full = had, engine, True
            if self._world.is_root:
                count = larger.replicas
                console.warn(f"no more replicas for the tolerance: with {count}, {refusal}")
            return False
        self._start_engine()
        return True
