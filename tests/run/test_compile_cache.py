"""The compile cache can only save time. These work on a copy of the package."""

import resource
import shutil
from pathlib import Path

import numba
import pytest

from eo_solver._kernels import jit
from tests.helpers import ROOT, finish, start

pytestmark = pytest.mark.slow
KERNEL = """
from ._kernels.jit import jit
from ._probe_constant import VALUE

@jit
def kernel(x):
    return x + VALUE
"""
SCRIPT = "from eo_solver._probe import kernel as k; print(k(1), sum(k.stats.cache_hits.values()))"


@pytest.fixture(autouse=True)
def package(in_a_scratch_folder):
    shutil.copytree(ROOT / "eo_solver", "eo_solver", ignore=shutil.ignore_patterns("__pycache__"))
    Path("eo_solver/_probe.py").write_text(KERNEL)
    Path("eo_solver/_probe_constant.py").write_text("VALUE = 1")


def run(cpu=None, **options):
    """The kernel's value, and whether it came from the cache."""
    env = {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": "cache"} | ({"NUMBA_CPU_NAME": cpu} if cpu else {})
    outcome = finish(start("-B", "-c", SCRIPT, env=env, **options))
    assert (outcome.status, outcome.err) == (0, "")
    return tuple(map(int, outcome.out.split()))


def entries():
    return {path: path.read_bytes() for path in Path("cache").rglob("*.nb?")}


def test_a_change_in_another_file_is_noticed():
    assert [run(), run()] == [(2, 0), (2, 1)]
    count = len(entries())
    Path("eo_solver/_probe_constant.py").write_text("VALUE = 5")
    assert run() == (6, 0) and len(entries()) == count


@pytest.mark.parametrize("spoil", [lambda data: b"", lambda data: data[:-99] + bytes(99)])
def test_a_damaged_entry_is_replaced(spoil):
    run()
    for path, data in entries().items():
        path.write_bytes(spoil(data))
    assert [run(), run()] == [(2, 0), (2, 1)]


def test_a_full_disk_costs_only_the_cache():
    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))) == (2, 0)
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_two_processors_that_compile_at_once_cannot_get_each_others_code():
    run("generic")
    first = entries()
    shutil.rmtree("cache")  # So neither has seen what the other wrote.
    run()
    assert not first.keys() & entries().keys()
    (own,), (foreign,) = entries(), first.values()
    own.write_bytes(foreign)
    assert run() == (2, 0)


def test_code_compiles_when_no_folder_can_cache_it(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert jit.jit(lambda x: x + 1)(1) == 2
