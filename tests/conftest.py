import os
import signal

import pytest
from hypothesis import settings

# The workers fill the cores already, and idle threads of BLAS spin. NumPy reads this as it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.helpers")
settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")

# Children inherit the signals that nohup or a shell's `&` made this process ignore, but no handler.
for number in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def on_the_cpu(monkeypatch):
    """Whether or not CuPy is installed. The tests of the GPU undo this."""
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


@pytest.fixture
def without_pictures(monkeypatch):
    """A sweep's picture takes longer than its small runs."""
    monkeypatch.setattr("eo_solver.Sweep.plot", lambda *_: None)
