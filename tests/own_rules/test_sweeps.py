"""Each point of a sweep has its own model's numbers, and a failure costs no other's work."""

from pathlib import Path

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._report.tables import read_csv
from tests.continuous.rules import written
from tests.helpers import command

SMALL = {"copies": 256, "replicas": 2, "time": 2}


class Plain(eo.Flow):
    def __init__(self, level):
        self.level, self.half = level, level / 2

    def couplings(self):
        return eo.Gaussian(0)

    def start(self, random, copies):
        return np.full(copies, 2 * self.half)

    def drift(self, x, h):
        return 0 * x

    def observe(self, x, h):
        return {"v": x.mean()}


def made(level, value=np.positive):
    return written(eo.Gaussian(0), lambda random, n: np.full(n, level), lambda x, h: 0 * x, value)


def table():
    return read_csv(Path("grid/summary.csv"))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("make", "name"), [(Plain, "half"), (made, "level")])
def test_models_that_differ_in_no_field(make, name):
    points = eo.sweep(map(make, (2, 6, 4, 6)), "grid", **SMALL)
    assert [point.summary["v"].mean for point in points] == [2, 6, 4, 6]
    assert eo.load_sweep("grid").curve(name, "v")[1] == [2, 4, 6]
    assert [row["v"] / row[name] for row in table()] == [1 + (name == "half")] * 3
    assert points.to_xarray().v.dims == (name,) and Path("grid/summary.png").exists()
    written_at = [point.path.stat().st_mtime_ns for point in points]
    again = eo.sweep(map(make, (2, 6, 4, 6)), "grid", **SMALL)
    assert [point.path.stat().st_mtime_ns for point in again] == written_at


@pytest.mark.usefixtures("without_pictures")
def test_models_that_differ_in_a_function():
    models = [made(3, each) for each in (lambda x: x + 1, lambda x: x + 2, np.square)]
    assert [point.summary["v"].mean for point in eo.sweep(models, "grid", **SMALL)] == [4, 5, 9]
    assert len({row["value"] for row in table()}) == 3
    assert [type(point.model) for point in eo.load_sweep("grid")] == list(map(type, models))


@pytest.mark.usefixtures("without_pictures")
def test_models_that_differ_in_their_step():
    def stepped(dt):
        return type("Stepped", (eo.Network,), {"time_step": lambda _: dt})(0)

    steps, means, _ = eo.sweep(map(stepped, (1, 0.5)), "grid", **SMALL).curve("dt", "second_moment")
    assert steps == [0.5, 1] and means[1] > 1.05 * means[0]


def test_a_class_with_an_init_of_its_own_is_not_rebuilt_from_its_defaults():
    class Defaulted(Plain):
        def __init__(self, level=1):
            super().__init__(level)

        def drift(self, x, h):
            return -x

    result = eo.solve(Defaulted(3), **SMALL | {"time": 16}, out="a.h5")
    assert "solve as before, with time=32" in str(result)
    assert eo.load("a.h5").model is None
    with pytest.raises(eo.InputError, match="give the model to solve"):
        eo.resume("a.h5", time=32)


@pytest.mark.usefixtures("without_pictures")
def test_a_refused_point_is_not_ok():
    eo.sweep([made(1), made(2)], "grid", **SMALL)
    with pytest.warns(UserWarning, match="have changed"):
        points = eo.sweep([made(level, np.square) for level in (2, 3)], "grid", **SMALL)
    rows = [(row["level"], row["status"], row["v"]) for row in table()]
    assert rows == [(1, "ok", 1), (2, "failed", None), (3, "ok", 9)]
    assert "level_" not in table()[0] and points.to_xarray().v.dims == ("level",)


@pytest.mark.usefixtures("without_pictures")
def test_response_from_is_swept_and_is_a_column():
    line = (
        "eo-solve --model network --gain 0.5 --copies 256 --time 4 --response-from 0 3 --out grid"
    )
    assert command(line).status == 0 and [row["response_from"] for row in table()] == [0, 3]
    begins, responses, _ = eo.load_sweep("grid").curve("response_from", "response")
    assert begins == [0, 3] and responses[0] > 1.3 * responses[1]


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_a_replica_that_blows_up_is_named_and_the_others_are_kept(threads):
    """Of this seed's replicas, number 3 is the first to start above 1."""
    start = lambda random, n: np.full(n, random.uniform(0, 1.5))  # noqa: E731
    model = written(eo.Gaussian(0), start, lambda x, h: x * (x - 1), np.positive)
    size = {"copies": 256, "time": 20, "seed": 14, "threads": threads}
    with pytest.raises(eo.RunError, match="replica 3 of model Written.*own growth.*a.h5 has what"):
        eo.solve(model, **size, replicas=4, out="a.h5")
    kept = eo.load("a.h5")
    assert not kept.complete and "biased" in kept.summary().notes[0] and kept.replicas >= 2
    np.testing.assert_array_equal(kept.states[:2], eo.solve(model, **size, replicas=2).states)
