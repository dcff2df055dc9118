"""The limits that other people's pools, batch systems and containers set."""

import os
from pathlib import Path

import psutil
import pytest

from eo_solver._machine import resources
from eo_solver._machine.world import World
from tests.helpers import finish, start


@pytest.fixture
def cgroup(monkeypatch):
    """On eight CPUs. Gives a function that sets the membership and writes a group's files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(3, 11)), raising=False)
    monkeypatch.setattr(resources, "MEMBERSHIP", Path("membership"), raising=False)
    monkeypatch.setattr(resources, "CGROUPS", Path("groups"), raising=False)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def write(membership, files):
        Path("membership").write_text(membership)
        for name, text in files.items():
            Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
            Path("groups", name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
@pytest.mark.parametrize(("value", "threads"), [("1", 1), ("3,2", 3), ("99", 8), ("0", 8), ("", 8)])
def test_the_environment_bounds_the_threads(cgroup, name, value, threads, monkeypatch):
    monkeypatch.setenv(name, value)
    assert World().threads() == threads


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": ""}, 8),
        *(
            ("2:cpu,cpuacct:/a", {f"cpu,cpuacct/a/cpu.cfs_{k}_us": v for k, v in values.items()}, n)
            for values, n in (({"quota": 200, "period": 100}, 2), ({"quota": -1, "period": 100}, 8))
        ),
    ],
)
def test_a_quota_bounds_the_threads(cgroup, membership, files, threads):
    cgroup(membership, files)
    assert World().threads() == threads


def test_memory_limits_of_a_batch_system_are_found(cgroup):
    cgroup("0::/job/step\n", {"job/memory.max": 4000, "job/step/memory.max": "max"})
    assert resources.available_memory() < 4000
    cgroup("0::/other\n", {})
    assert resources.available_memory() > 4000


@pytest.mark.slow
@pytest.mark.parametrize("base", ["eo.Model", "eo.SK"])
def test_a_model_that_has_been_through_joblib_still_resumes(base):
    Path("script.py").write_text(f"""
from dataclasses import dataclass
import joblib
import eo_solver as eo

@dataclass(frozen=True)
class Echo({base}):
    name = "Echo" if "{base}" == "eo.Model" else "echo"
    field: float = 0.3

    def step(self, now):
        return eo.Step(now.factor, 0 * now.factor, drift=self.field)

    def observe(self, moments):
        return dict(m=moments.mean)

def extend(model):
    return eo.resume("a.h5", steps=6).model

eo.solve(Echo(), copies=500, steps=4, out="a.h5")
assert joblib.Parallel(2)([joblib.delayed(extend)(Echo())]) == [Echo()]
assert type(eo.resume("a.h5", steps=8).model) is Echo
""")
    outcome = finish(start("script.py"))
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("mount", ["cpu,cpuacct", "cpu"])
def test_controllers_that_are_mounted_under_another_name(cgroup, mount):
    quota = {f"{mount}/a/cpu.cfs_quota_us": 400, f"{mount}/a/cpu.cfs_period_us": 100}
    cgroup("2:cpuacct,cpu:/a", quota)
    assert World().threads() == 4


@pytest.mark.parametrize(
    ("membership", "folder", "names"),
    [
        ("0::/job/step", "job", ("max", "current", "")),
        ("0::/job/step", "job", ("high", "current", "")),
        ("4:memory:/job/step", "memory/job", ("limit_in_bytes", "usage_in_bytes", "total_")),
    ],
)
def test_other_processes_take_from_a_memory_limit_and_cached_files_do_not(
    cgroup, membership, folder, names
):
    limit, used, total = names
    stat = f"anon 1\n{total}active_file 1000000000\n{total}inactive_file 999000000"
    files = {limit: 9 * 10**9, used: 9 * 10**9 - 10**6, "stat": stat}
    cgroup(membership, {f"{folder}/memory.{name}": text for name, text in files.items()})
    assert resources.available_memory() == min(2 * 10**9, psutil.virtual_memory().available)
