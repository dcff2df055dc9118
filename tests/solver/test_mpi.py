"""Real ranks, all on this machine."""

import importlib.util
import resource
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

import eo_solver as eo
from tests.helpers import MAY_SKIP, assert_same_files, command, finish, start, wait_for

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")) and MAY_SKIP,
    reason='needs: pip install ".[mpi]" mpich',
)
pytestmark = pytest.mark.slow
GAME = "--ns 4 --lambda 0.01 --copies 70001 --replicas 2"


def launch(ranks, *arguments):
    local = ["-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo", "-n", str(ranks)]
    return start(*arguments, launcher=[MPIEXEC, *local], env={"UCX_TLS": "self,sm"})


def solve_on(ranks, flags):
    return launch(ranks, "-m", "eo_solver", *flags.split())


@needs_mpi
def test_one_two_and_three_ranks_write_the_same_file():
    serial = command(f"eo-solve {GAME} --steps 40 --json --out serial.h5").json
    for ranks in (1, 2, 3):
        report = finish(solve_on(ranks, f"{GAME} --steps 40 --json --out {ranks}.h5")).json
        assert report["sigma2"] == serial["sigma2"]
        assert_same_files(f"{ranks}.h5", "serial.h5")
    command(f"eo-solve {GAME} --steps 20 --out grown.h5")
    assert finish(solve_on(3, "--resume grown.h5 --steps 40")).status == 0
    assert_same_files("grown.h5", "serial.h5")


@needs_mpi
def test_ranks_share_the_replicas_of_the_spectral_method():
    flags = "--method spectral --ns 2 --lambda 0.1 --copies 4096 --steps 20 --json"
    grown = "--replicas 5 --until-stationary"
    serial = command(f"eo-solve {flags} {grown} --out serial.h5").json
    assert finish(solve_on(3, f"{flags} --replicas 2 --out run.h5")).status == 0
    report = finish(solve_on(2, f"{flags} {grown} --checkpoint-every 0 --out run.h5")).json
    assert report | {"file": "serial.h5"} == serial and report["steps"] > 20
    assert_same_files("run.h5", "serial.h5")
    script = """
import eo_solver as eo
from mpi4py import MPI
size = dict(copies=4096, steps=20, replicas=5, until_stationary=True, comm=MPI.COMM_WORLD)
result = eo.solve(eo.GCMG(2, lam=0.1), method="spectral", **size)
assert dict(result.summary()) == dict(eo.load("serial.h5").summary())"""
    assert finish(launch(2, "-c", script)).status == 0


@needs_mpi
@pytest.mark.parametrize("signum", [signal.SIGKILL, signal.SIGUSR1])
@pytest.mark.parametrize("size", ["--steps 200", "--method spectral --steps 1000 --replicas 5"])
def test_a_signal_on_one_rank_ends_all_and_one_process_resumes(signum, size):
    process = solve_on(2, f"{GAME} {size} --checkpoint-every 0.02 --out run.h5")
    wait_for(Path("run.h5").exists, process)
    ranks = [p for p in psutil.Process(process.pid).children(True) if "eo_solver" in p.cmdline()]
    (second,) = (each for each in ranks if each.environ()["PMI_RANK"] == "1")
    second.send_signal(signum)
    stopped = finish(process)
    assert not psutil.wait_procs(ranks, timeout=5)[1] or all(
        p.status() == "zombie" for p in ranks if p.is_running()
    )
    if signum == signal.SIGUSR1:
        assert stopped.status == 128 + signum and stopped.err.count("--resume run.h5") == 1
    assert stopped.status != 0 and not eo.load("run.h5").complete
    assert command("eo-solve --resume run.h5").status == 0
    command(f"eo-solve {GAME} {size} --out whole.h5")
    assert_same_files("run.h5", "whole.h5")


@needs_mpi
def test_an_error_on_one_rank_ends_all_and_keeps_the_checkpoint():
    command(f"eo-solve {GAME} --steps 10 --out run.h5")
    before = Path("run.h5").read_bytes()
    script = f"""
import resource
from mpi4py import MPI
from eo_solver._cli.solve import main
resource.setrlimit({resource.RLIMIT_FSIZE}, (200_000, 200_000))
raise SystemExit(main("--resume run.h5 --steps 20".split()))"""
    failed = finish(launch(2, "-c", script))
    assert failed.status != 0 and "could not save" in failed.err and "Traceback" not in failed.err
    assert Path("run.h5").read_bytes() == before


@needs_mpi
def test_a_refusal_is_printed_once():
    Path("run.h5").write_text("notes")
    refused = finish(solve_on(2, f"{GAME} --out run.h5"))
    assert refused.status == 2 and refused.err.count("not an HDF5 file") == 1


@needs_mpi
def test_ranks_with_different_parameters_are_refused():
    script = """
import os
from eo_solver._cli.solve import main
raise SystemExit(main(["--ns", "1" + os.environ["PMI_RANK"]]))"""
    refused = finish(launch(2, "-c", script))
    assert refused.status == 2 and "parameters differ" in refused.err


@needs_mpi
@pytest.mark.parametrize(
    "model", ["--model sk --kappa 0 0.5", "--model mg --alpha 1 2 --lambda 0.2 --until-stationary"]
)
def test_sweeps_of_other_models_share_their_copies(model):
    flags = f"{model} --copies 3001 --steps 20 --json"
    shared = finish(solve_on(2, f"{flags} --out shared")).json
    for one, two in zip(command(f"eo-solve {flags} --out serial").json, shared, strict=True):
        assert_same_files(one["file"], two["file"])


@needs_mpi
def test_a_sweep_on_an_mpi_executor():
    Path("sweep.py").write_text("""
import eo_solver as eo
from mpi4py.futures import MPIPoolExecutor
if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        eo.sweep([eo.GCMG(1), eo.GCMG(2)], "pooled", executor=pool, copies=2000, steps=9)
""")
    assert finish(launch(3, "-m", "mpi4py.futures", "sweep.py")).status == 0
    command("eo-solve --ns 1 2 --copies 2000 --steps 9 --out serial")
    assert Path("pooled/summary.csv").read_text().replace("pooled", "serial") == (
        Path("serial/summary.csv").read_text()
    )


def test_a_launcher_without_mpi4py_is_refused(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    refused = command("eo-solve --ns 4")
    assert refused.status == 2 and 'pip install ".[mpi]"' in refused.err
    assert "does not use MPI" in command("gcmg-sim --ns 4 --patterns 10").err
