"""Real ranks, all on this machine: of the mpich wheel, or with OPEN_MPI=1, of Debian's Open MPI."""

import importlib.util
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

import eo_solver as eo
from tests.helpers import DATA, MAY_SKIP, assert_same_files, command, finish, start, wait_for

if os.environ.get("OPEN_MPI"):
    MPIEXEC, RANK = shutil.which("mpiexec.openmpi"), "OMPI_COMM_WORLD_RANK"
    LOCAL = "--allow-run-as-root --oversubscribe --bind-to none --mca plm isolated --mca pml ob1"
    LOCAL += " --mca btl self,vader --mca oob_tcp_if_include lo"
    ENVIRONMENT = {"MPI4PY_LIBMPI": "libmpi.so.40"}
else:
    MPIEXEC, RANK = shutil.which("mpiexec", path=str(Path(sys.executable).parent)), "PMI_RANK"
    LOCAL, ENVIRONMENT = "-launcher fork -hosts 127.0.0.1 -iface lo", {"UCX_TLS": "self,sm"}
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")) and MAY_SKIP,
    reason='needs: pip install ".[mpi]" mpich',
)
pytestmark = pytest.mark.slow
GAME = "--ns 4 --lambda 0.01 --copies 70001 --replicas 2"


def launch(ranks, *arguments):
    return start(*arguments, launcher=[MPIEXEC, *LOCAL.split(), "-n", str(ranks)], env=ENVIRONMENT)


def solve_on(ranks, flags):
    return launch(ranks, "-m", "eo_solver", *flags.split())


@needs_mpi
@pytest.mark.launcher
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
@pytest.mark.parametrize("method", ["eo", "spectral"])
def test_ranks_add_the_same_replicas_for_a_tolerance(method):
    flags = f"--method {method} --ns 1 --lambda 0.2 --copies 4096 --steps 32 --replicas 2"
    flags += (
        " --until-stationary --tolerance 0.004 --temperature 0.1"  # Shares begin at odd copies.
    )
    command(f"eo-solve {flags} --out serial.h5")
    assert finish(solve_on(3, f"{flags} --json --out run.h5")).json["tolerance_met"]
    assert_same_files("run.h5", "serial.h5")


@needs_mpi
@pytest.mark.parametrize("method", ["spectral", "eo"])
@pytest.mark.parametrize(("file", "more"), [("competition.py", "--mu 4"), ("consumers.py", "")])
def test_ranks_share_the_replicas_of_continuous_agents_and_systems(method, file, more):
    model = f"--model {DATA / file}"
    flags = f"{model} {more} --sigma 1 --lyapunov --method {method} --copies 256 --replicas 3"
    command(f"eo-solve {flags} --time 5 --out serial.h5")
    command(f"eo-solve {flags} --time 2 --out run.h5")
    assert finish(solve_on(2, f"--resume run.h5 {model} --time 5")).status == 0
    assert_same_files("run.h5", "serial.h5")


@needs_mpi
@pytest.mark.parametrize(
    "flags",
    [
        "--model network --gain 2 --gamma 0.5 --response-from all --push 0.2 --copies 1024",
        "--model p-spin --a3 0.5 --method eo --copies 128",
    ],
)
def test_ranks_share_a_whole_response_with_the_controls_of_its_push_and_tensors(flags):
    command(f"eo-solve {flags} --replicas 3 --time 5 --out serial.h5")
    command(f"eo-solve {flags} --replicas 3 --time 2 --out run.h5")
    assert finish(solve_on(2, "--resume run.h5 --time 5")).status == 0
    assert_same_files("run.h5", "serial.h5")


@needs_mpi
def test_ranks_share_delays_and_matrices_that_learn():
    model, flags = f"--model {DATA / 'remembering.py'}", "--copies 64 --replicas 3 --lyapunov"
    command(f"eo-solve {model} {flags} --time 4 --out serial.h5")
    command(f"eo-solve {model} {flags} --time 2 --out run.h5")
    assert finish(solve_on(2, f"--resume run.h5 {model} --time 4")).status == 0
    assert_same_files("run.h5", "serial.h5")


@needs_mpi
def test_ranks_share_the_replicas_of_an_online_game():
    flags = "--mode online --ns 2 --lambda 0.1 --copies 1024 --replicas 3"
    command(f"eo-solve {flags} --steps 20 --out serial.h5")
    command(f"eo-solve {flags} --steps 7 --out run.h5")
    assert finish(solve_on(2, "--resume run.h5 --steps 20")).status == 0
    assert_same_files("run.h5", "serial.h5")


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
@pytest.mark.launcher
@pytest.mark.parametrize("signum", [signal.SIGKILL, signal.SIGUSR1])
@pytest.mark.parametrize("size", ["--steps 200", "--method spectral --steps 300 --replicas 5"])
def test_a_signal_on_one_rank_ends_all_and_one_process_resumes(signum, size):
    process = solve_on(2, f"{GAME} {size} --checkpoint-every 0.02 --out run.h5")
    wait_for(Path("run.h5").exists, process)
    ranks = [p for p in psutil.Process(process.pid).children(True) if "eo_solver" in p.cmdline()]
    (second,) = (each for each in ranks if each.environ()[RANK] == "1")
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
@pytest.mark.parametrize("raises", [0, 1])
def test_a_failure_on_one_rank_saves_the_work_of_all(raises):
    model = f"--model tests.run.test_failures:Doomed --raises {raises} --copies 512 --replicas 8"
    failed = finish(solve_on(2, f"{model} --time 45 --keep 4 --out run.h5"))
    assert failed.status == 1 and failed.err.count("run.h5 has what was sound") == 1
    assert not eo.load("run.h5").complete and eo.load("run.h5").steps > 25
    assert finish(solve_on(2, f"{model} --time 24 --keep 4 --out run.h5")).status == 0
    command(f"eo-solve {model} --time 24 --keep 4 --out serial.h5")
    assert_same_files("run.h5", "serial.h5")


@needs_mpi
@pytest.mark.launcher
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
@pytest.mark.launcher
@pytest.mark.parametrize("method", ["eo", "spectral"])
def test_a_resume_sends_what_is_needed_in_bounded_pieces(method):
    line = f"eo-solve --method {method} --ns 1 --lambda 0.1 --copies 2048"
    command(f"{line} --steps 150 --replicas 4 --out run.h5")
    command(f"{line} --steps 151 --replicas 5 --out whole.h5")
    script = """
import pickle, sys
from mpi4py import MPI
import eo_solver as eo
from eo_solver._machine import mpi
from eo_solver._solver.engine import Replica

class Watched(MPI.Intracomm):
    pass

def watched(name):
    def call(self, *arguments):
        answer = getattr(MPI.Intracomm, name)(self, *arguments)
        assert len(pickle.dumps(answer)) < 1.1 * mpi.PIECE
        return answer
    return call

for name in ("bcast", "gather", "allgather", "scatter"):
    setattr(Watched, name, watched(name))
mpi.PIECE, comm, received = 4000, Watched(MPI.COMM_WORLD), []
Replica.__setstate__ = lambda self, state: (vars(self).update(state), received.append(self.t))
eo.resume("run.h5", steps=151, comm=comm)
if comm.rank:  # Of the old replicas, it needs at most its own.
    assert received.count(150) == (2 if sys.argv[1] == "spectral" else 0), received
for _ in range(2):  # The second time, the file is complete.
    result = eo.resume("run.h5", replicas=5, comm=comm)
    assert dict(result.summary()) == dict(eo.load("whole.h5").summary())"""
    ended = finish(launch(2, "-c", script, method))
    assert ended.status == 0, ended.err
    assert_same_files("run.h5", "whole.h5")


@needs_mpi
@pytest.mark.launcher
def test_a_refusal_is_printed_once():
    Path("run.h5").write_text("notes")
    refused = finish(solve_on(2, f"{GAME} --out run.h5"))
    assert refused.status == 2 and refused.err.count("not an HDF5 file") == 1


@needs_mpi
def test_ranks_with_different_parameters_are_refused():
    script = f"""
import os
from eo_solver._cli.solve import main
raise SystemExit(main(["--ns", "1" + os.environ["{RANK}"]]))"""
    refused = finish(launch(2, "-c", script))
    assert refused.status == 2 and "parameters differ" in refused.err and "--no-mpi" in refused.err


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
@pytest.mark.launcher
def test_a_sweep_on_an_mpi_executor():
    Path("sweep.py").write_text("""
import eo_solver as eo
from mpi4py.futures import MPIPoolExecutor
if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        eo.sweep([eo.GCMG(1), eo.GCMG(2)], "pooled", executor=pool, copies=2000, steps=9)
""")
    assert finish(launch(3, "-m", "mpi4py.futures", "sweep.py")).status == 0
    eo.sweep([eo.GCMG(1), eo.GCMG(2)], "serial", copies=2000, steps=9)
    assert Path("pooled/summary.csv").read_text().replace("pooled", "serial") == (
        Path("serial/summary.csv").read_text()
    )


@needs_mpi
@pytest.mark.launcher
@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("eo_solver --help", 0, "usage:"),
        ("eo_solver --version", 0, "eo-solve"),
        ("eo_solver --lamda 1", 2, "unrecognized"),
        ("gcmg_sim --ns 4 --patterns 10", 2, "--no-mpi"),
    ],
)
def test_help_and_early_refusals_are_printed_once(arguments, status, text):
    ended = finish(launch(3, "-m", *arguments.split()))
    assert ended.status == status and (ended.out + ended.err).count(text) == 1


@needs_mpi
@pytest.mark.launcher
def test_a_task_farm():
    script = """
import os, sys
from tests.helpers import COMMANDS
rank = os.environ[sys.argv[1]]
name, *size = ("gcmg-sim --patterns 9" if rank == "2" else "eo-solve --copies 2000").split()
flags = f"--no-mpi --ns 2 --steps 9 --seed {rank} --out {rank}.h5".split()
raise SystemExit(COMMANDS[name](size + flags))"""
    ended = finish(launch(3, "-c", script, RANK))
    assert ended.status == 0 and all(f"file: {rank}.h5" in ended.out for rank in range(3))
    assert [eo.load(f"{rank}.h5").seed for rank in range(2)] == [0, 1]


def test_a_launcher_without_mpi4py_is_refused_unless_it_is_to_be_ignored(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    refused = command("eo-solve --ns 4")
    assert refused.status == 2 and 'pip install ".[mpi]"' in refused.err
    assert "--no-mpi" in refused.err
    assert "does not use MPI" in command("gcmg-sim --ns 4 --patterns 10").err
    assert "does not use MPI" in command("eo-validate").err
    monkeypatch.setenv("PMI_RANK", "1")
    assert "two or more sizes" in command("eo-validate --patterns 9 --no-mpi").err
    assert command("eo-solve --ns 4 --copies 999 --steps 3 --no-mpi --json").json["complete"]
