"""Whatever has happened in a folder, its results and its table are those of a fresh start."""

import functools
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import eo_solver as eo
from eo_solver._report.tables import read_csv
from tests.helpers import signalled

NS, STEPS, REPLICAS = st.sampled_from([1, 2]), st.sampled_from([8, 13, 24]), st.sampled_from([2, 3])
STOPS = st.sampled_from([0, 0, 1, 3, 20])


@functools.cache
def fresh(method, ns, steps, replicas):
    size = {"method": method, "copies": 512, "steps": steps, "replicas": replicas}
    return dict(eo.solve(eo.GCMG(ns), **size).summary())


class Folder(RuleBasedStateMachine):
    @initialize(method=st.sampled_from(["eo", "spectral"]))
    def begin(self, method):
        self.folder, self.method = Path(tempfile.mkdtemp(dir=".")), method
        self.size = {"method": method, "copies": 512}

    def path(self, ns):
        return self.folder / f"gcmg_ns={ns}_np=1_epsilon=-0.1_lambda=0_y0=0.h5"

    def check(self, summary):
        info = summary.info
        sizes = (info["parameters"]["ns"], info["steps"], info["replicas"])
        assert info["complete"] and dict(summary) == fresh(self.method, *sizes)

    def attempt(self, call, steps, replicas, stop):
        try:
            with signalled(stop):
                result = call(steps=steps, replicas=replicas)
        except eo.Interrupted:
            return
        except eo.InputError as refusal:
            assert "not shrink" in str(refusal) or "there is no file" in str(refusal)
            return
        assert (result.steps, result.replicas) == (steps, replicas)
        self.check(result.summary())

    @rule(ns=NS, steps=STEPS, replicas=REPLICAS, stop=STOPS)
    def solve(self, ns, steps, replicas, stop):
        call = functools.partial(eo.solve, eo.GCMG(ns), **self.size, out=self.path(ns))
        self.attempt(call, steps, replicas, stop)

    @rule(ns=NS, steps=STEPS, replicas=REPLICAS, stop=STOPS)
    def extend(self, ns, steps, replicas, stop):
        self.attempt(functools.partial(eo.resume, self.path(ns)), steps, replicas, stop)

    @rule(ns=NS, back=st.booleans())
    def copy(self, ns, back):
        """With the file's old date, as a backup is restored."""
        pair = [self.path(ns), self.folder / f"copy of {ns}.h5"][:: -1 if back else 1]
        if pair[0].exists():
            shutil.copy2(*pair)

    @rule(grid=st.lists(NS, min_size=1, max_size=3), steps=STEPS, replicas=REPLICAS, stop=STOPS)
    def sweep(self, grid, steps, replicas, stop):
        size = self.size | {"steps": steps, "replicas": replicas}
        try:
            with signalled(stop):
                points = eo.sweep(map(eo.GCMG, grid), self.folder, **size)
        except eo.Interrupted:
            return
        assert [point.summary.info["parameters"]["ns"] for point in points] == grid
        for point in points:
            assert point.summary.info["steps"] >= steps
            self.check(point.summary)
        table = read_csv(self.folder / "summary.csv")
        assert {row["file"] for row in table} == {path.name for path in self.folder.glob("*.h5")}
        for row in (row for row in table if row["status"] == "ok"):
            expected = fresh(self.method, row["ns"], row["steps"], row["replicas"])
            assert {name: (row[name], row[f"{name}_err"]) for name in expected} == expected
        (self.folder / "summary.csv").unlink()
        eo.sweep(map(eo.GCMG, grid), self.folder, **size)
        again = read_csv(self.folder / "summary.csv")
        assert len(again) == len(table) and all(row in table for row in again)

    @invariant()
    def finished_files_are_fresh(self):
        for result in map(eo.load, self.folder.glob("*.h5")):
            if result.complete:
                self.check(result.summary())


pytestmark = pytest.mark.usefixtures("without_pictures")
TestFolder = Folder.TestCase
TestFolder.settings = settings(
    max_examples=15, stateful_step_count=10, suppress_health_check=list(HealthCheck)
)
