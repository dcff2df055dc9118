"""Runs with tensors: resumes, precision, sizes, refusals and the commands."""

import h5py
import numpy as np
import pytest

import eo_solver as eo
from tests.helpers import assert_same_files, command
from tests.systems.rules import system
from tests.tensors.rules import Equations, Spiked, ThreeSpin, WarmThreeSpin

SMALL = {"copies": 70, "replicas": 2, "controls": False}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "method", ["spectral", pytest.param("eo", marks=slow), pytest.param("direct", marks=slow)]
)
@pytest.mark.parametrize(
    ("model", "more"),
    [
        (Equations(), {}),
        pytest.param(Spiked(), {"lyapunov": True, "dt": 0.25}, marks=slow),
        pytest.param(
            WarmThreeSpin(0.5), {"response_from": "all", "response_to": "field"}, marks=slow
        ),
        pytest.param(ThreeSpin(), {"precision": "single", "controls": True}, marks=slow),
    ],
)
def test_an_extension_has_the_same_bits(method, model, more):
    eo.solve(model, **SMALL | more, method=method, time=3, out="whole.h5")
    eo.solve(model, **SMALL | more, method=method, time=1, out="parts.h5", threads=1)
    eo.resume("parts.h5", time=3)
    assert_same_files("whole.h5", "parts.h5")
    with h5py.File("whole.h5") as file:
        assert file.attrs["format_version"] == 6


@slow
@pytest.mark.parametrize("method", ["spectral", "eo", "direct"])
def test_each_precision_has_the_same_tensor(method):
    size = SMALL | {"method": method, "time": 1, "dt": 0.1, "copies": 40}
    model = eo.PSpin(a3=1, a4=0.2)
    double, *others = (eo.solve(model, **size, precision=x) for x in ("double", "single", "full"))
    for each in others:
        np.testing.assert_allclose(each.energy, double.energy, atol=2e-4)
    assert not np.array_equal(others[0].energy, double.energy)


def of_shape(shape):
    def start(random, n):
        return {"T": random.tensor(shape(n)), "x": np.ones(n)}

    return system(start, update=lambda x: {"x": x / 2})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (eo.PSpin(a5=1), {"method": "spectral"}, "order 5: solve with method='eo'"),
        (ThreeSpin(), {"method": "direct", "copies": 10**5}, "GB of memory.*fewer copies"),
        (ThreeSpin(), {"copies": 2**33}, "GB"),
        (of_shape(lambda n: (n, n, 3)), {"method": "eo"}, "draw a list of matrices"),
        (of_shape(lambda n: (n, n, 500)), {"method": "eo"}, "grow with n"),
    ],
)
def test_what_cannot_be_solved_is_refused_at_once(model, options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(model, **options)


def test_a_tensor_is_no_variable_and_a_glass_needs_a_weight():
    model = system(lambda random, n: {"x": random.tensor(n, n, n)}, update=lambda x: {"x": 2 * x})
    with pytest.raises(eo.InputError, match="random tensor x a variable"):
        eo.solve(model)
    assert "one of the weights" in command("eo-solve --model p-spin").err
    assert "at least 0" in command("eo-solve --model p-spin --a3 -1").err


@slow
def test_a_quench_is_one_command_with_a_size_of_its_own():
    report = command("eo-solve --model p-spin --a3 0.5 --time 2 --json").json
    assert report["copies"] == 4096 and "_M=4096_" in report["file"]
    assert (
        command("eo-solve --model p-spin --a5 1 --time 1 --copies 64 --json").json["method"] == "eo"
    )


@slow
def test_the_controls_find_a_size_that_is_too_small():
    size = {"copies": 512, "replicas": 8, "time": 10, "method": "eo", "dt": 0.025}
    assert "size" in eo.solve(WarmThreeSpin(0.5), **size).summary().doubts


@slow
def test_couplings_that_are_not_scaled_are_suspected():
    start = lambda random, n: {"T": random.tensor(n, n, n), "x": np.ones(n)}  # noqa: E731
    model = system(start, lambda x: {"q": np.mean(x * x)}, update=lambda T, x: {"x": T @ x @ x})
    assert "check how the couplings scale" in str(eo.solve(model, time=1, copies=1024))


@slow
@pytest.mark.parametrize(
    "flags", ["--a3 0.5 --copies 2048", "--a2 0.5 --a5 0.1 --copies 1024 --every 0.5"]
)
def test_validation(flags):
    outcome = command(f"eo-validate --model p-spin {flags} --time 2 --replicas 8")
    assert outcome.status == 0 and " direct " in outcome.out, outcome.out


@slow
def test_a_crowded_run_by_eo_is_told_so_without_an_amount():
    size = {"copies": 256, "replicas": 4, "method": "eo", "dt": 0.025}
    result = eo.solve(WarmThreeSpin(0.5), **size, time=4)
    (note,) = (each for each in result.summary().notes if each.code == "size")
    assert "from about t = 2 on" in note or "from about t = 3 on" in note
    assert "contractions" not in str(result.summary((1, 1)))


@slow
@pytest.mark.parametrize(("seed", "is_lost"), [(1e-4, True), (1e-2, False)])
def test_a_seed_that_eo_does_not_resolve_is_a_doubt(seed, is_lost):
    """The fixed point x = 1 is unstable: the mean square of a small seed doubles at each step."""

    def start(random, n):
        T, ones = random.tensor(n, n, n) / n, np.ones(n)
        return {"T": T, "field": 1 - T @ ones @ ones, "x": 1 + seed * random.standard_normal(n)}

    model = system(
        start,
        lambda x: {"gain": np.mean((x - 1) ** 2) / seed**2},
        update=lambda T, field, x: {"x": T @ x @ x + field},
    )
    summary = eo.solve(model, time=8, copies=2048, method="eo").summary((8, 8))
    assert (abs(summary["gain"].mean / 256 - 1) > 0.2) == is_lost == ("method" in summary.doubts)
    assert "died" not in [note.code for note in summary.notes]
