"""Control runs find a wrong size, step or rounding, and leave a healthy run alone."""

import re
import shutil

import h5py
import numpy as np
import pytest

import eo_solver as eo
from eo_solver._statistics.differences import between_sizes
from tests.continuous.rules import Hopfield, written
from tests.helpers import DATA, agrees, assert_same_files, command, contents, signalled
from tests.systems.rules import Blocks, Regression, Ridge, system

BIASES = {"size", "step", "rounding"}
SMALL = {"copies": 1024, "replicas": 2, "time": 6}


class Condensing(eo.System):
    """The spherical minority game, whose state condenses on the edge of a matrix's spectrum."""

    right = 2**0.5 - 0.5

    def start(self, random, n):
        xi, bids = random.matrix(n, n // 2) / (2 * n) ** 0.5, random.standard_normal(n // 2)
        return {"xi": xi, "bids": bids / 2**0.5, "q": random.choice([-1.0, 1.0], n), "norm": 1.0}

    def update(self, xi, bids, q):
        q = q - 2 * xi @ (bids + xi.T @ q)
        return {"q": q / (norm := np.mean(q * q) ** 0.5), "norm": norm}

    def observe(self, norm):
        return {"v": norm - 1}


class Perceptron(eo.System):
    """NumPy in float64 leaves 0.454(15) contacts for each weight."""

    def start(self, random, n):
        return {"X": random.matrix(round(0.8 * n), n) / n**0.5, "w": random.choice([-1.0, 1.0], n)}

    def drift(self, X, w):
        force = -X.T @ np.minimum(X @ w - 0.5, 0)
        return {"w": force - w * (w @ force) / (w @ w)}

    def observe(self, X, w):
        return {"v": 0.8 * np.mean(X @ w < 0.5)}


def refractory():
    """Cells that fire whenever 0.3 has passed, which a step of 0.1 often rounds up to 0.4."""

    def after_step(fired, spikes, t):
        ready = t - fired >= 0.3
        return {"fired": np.where(ready, t, fired), "spikes": spikes + ready}

    return system(
        lambda random, n: {"fired": -random.uniform(0, 0.3, n), "spikes": np.zeros(n), "x": 1.0},
        lambda spikes, t: {"v": spikes.mean() / max(t, 1)},
        drift=lambda x: {"x": 1 - x},
        after_step=after_step,
    )


def late_drive():
    """float32 has too few digits for the phase."""
    return system(
        lambda random, n: {"epoch": np.full(n, 2.26e6), "x": np.zeros(n)},
        lambda x: {"v": (x * x).mean()},
        drift=lambda epoch, x, t: {"x": np.sin(4 * (epoch + t)) - x},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "right", "cause"),
    [
        (Condensing(), {"time": 400}, Condensing.right, "size"),
        (Condensing(), {"time": 200, "until_stationary": True}, Condensing.right, "size"),
        (Perceptron(), {"time": 300, "every": 2}, 0.454, "rounding"),
        (refractory(), {"time": 60, "dt": 0.1}, 1 / 0.3, "step"),
        (late_drive(), {"time": 60, "dt": 0.1, "precision": "single"}, 1 / 34, "rounding"),
    ],
)
def test_a_bias_is_named_and_measured_and_its_remedy_shrinks_it(model, options, right, cause):
    options = {"copies": 2048, "replicas": 4} | options
    summary = eo.solve(model, **options).summary()
    assert BIASES.intersection(summary.doubts) == {cause}
    (note,) = (each for each in summary.notes if each.code == cause)
    size, side = re.search(r"v is about (\S+) too (high|low).* from about t = ", note).groups()
    bias = summary["v"].mean - right
    assert 0.5 < float(size) * {"high": 1, "low": -1}[side] / bias < 2
    assert ("in doubt: size" in str(summary)) == ("until_stationary" in options)
    key, value = re.search(r"Run anew with (\w+)=([^,]+)", note).groups()
    mended = eo.solve(model, **options | {key: eval(value), "controls": False}).summary()
    assert abs(mended["v"].mean - right) < abs(bias) / 3


def two_wells():
    """Each replica ends in one of two states."""
    start = lambda random, n: random.choice([-1, 1]) + random.normal(size=n)  # noqa: E731
    drift = lambda x, h: h - x  # noqa: E731
    return written(eo.Gaussian(0.3, mean=2), start, drift, np.positive, output=np.tanh)


def many_series():
    return system(
        lambda random, n: {"J": 1.8 * random.matrix(n, n) / n**0.5, "x": random.normal(size=n)},
        lambda x: {f"c{k}": np.cos(k * x / 3).mean() for k in range(1, 7)} | {"m": x.mean()},
        update=lambda J, x: {"x": J @ np.tanh(x)},
    )


def lognormal():
    """Its replicas scatter with a heavy tail."""
    return system(
        lambda random, n: {"x": np.exp(1.5 * random.normal(size=n))},
        update=lambda x: {"x": (x + np.roll(x, 1)) / 2},
    )


HEALTHY = [
    (eo.Network(2), {"dt": 0.25, "time": 40}),
    (eo.Network(1.5, temperature=0.3), {"dt": 0.025, "time": 10}),
    (eo.Network(3), {"dt": 0.25, "time": 30, "precision": "single"}),
    (eo.LotkaVolterra(4, 0.8, -0.5), {"dt": "auto", "time": 40}),
    (eo.Kuramoto(0.5, 4), {"time": 16}),
    (Hopfield(), {"time": 12, "method": "spectral"}),
    (Regression(2), {"time": 12}),
    (Ridge(), {"time": 50, "method": "eo"}),
    (Blocks(), {"time": 30}),
    (two_wells(), {"dt": 0.25, "time": 20}),
    (many_series(), {"time": 100}),
    (lognormal(), {"time": 8}),
]


@pytest.mark.slow
def test_healthy_runs_seldom_have_a_doubt(full_size):
    """The seeds go through 2, 4 and 8 replicas."""
    doubted, seeds = [], range(51 if full_size else 17)
    for model, options in HEALTHY:
        for seed in seeds:
            size = {"copies": 4096, "replicas": 2 << seed % 3, "seed": seed, "keep": 0}
            notes = eo.solve(model, **size, **options).summary().notes
            doubted += [(model, seed, note) for note in notes if note.code in BIASES]
    print(f"{len(doubted)} doubts in {len(HEALTHY) * len(seeds)} runs", *doubted, sep="\n")
    assert 100 * len(doubted) <= len(HEALTHY) * len(seeds)


def test_two_large_replicas_that_agree_by_chance_raise_no_more_alarms_than_promised():
    from scipy.stats import ttest_ind

    random = np.random.default_rng(0)
    large, small = random.normal(size=(4000, 2)), 2 * random.normal(size=(4000, 8))
    ours = np.mean([between_sizes(*pair, 4).chance < 0.02 for pair in zip(large, small)])  # noqa: B905
    plain = np.mean(ttest_ind(large, small, axis=1, equal_var=False).pvalue < 0.02)
    assert ours < 0.02 < plain


@pytest.mark.parametrize("method", ["spectral", "eo", "direct"])
@pytest.mark.parametrize("model", [eo.Network(2, 0.5, 0.1), Regression(2)], ids=["flow", "system"])
@pytest.mark.slow
def test_they_change_no_bit_and_go_on_with_the_run(method, model):
    size = SMALL | {"method": method, "lyapunov": True}
    eo.solve(model, **size, out="whole.h5", threads=2)
    eo.solve(model, **size, out="plain.h5", controls=False)
    whole, plain = contents("whole.h5"), contents("plain.h5")
    assert {name.split("/")[0] for name in whole.keys() - plain.keys()} == {"control-runs"}
    for name, values in plain.items():
        np.testing.assert_array_equal(values, whole[name])
    eo.solve(model, **size | {"time": 2}, out="extended.h5", threads=1)
    eo.resume("extended.h5", steps=6)
    assert_same_files("extended.h5", "whole.h5")
    eo.resume("plain.h5")
    assert contents("plain.h5").keys() == plain.keys()
    eo.resume("plain.h5", controls=True)
    assert_same_files("plain.h5", "whole.h5")


def test_a_run_that_is_stopped_in_its_controls_says_so_and_goes_on():
    eo.solve(Condensing(), **SMALL, out="whole.h5")
    with signalled(after=2 * 7 + 10), pytest.raises(eo.Interrupted):
        eo.solve(Condensing(), **SMALL, out="a.h5")
    assert "the replicas are done, but not the control runs" in str(eo.load("a.h5"))
    assert eo.resume("a.h5").complete
    assert_same_files("a.h5", "whole.h5")


def test_the_progress_shows_them(monkeypatch, capsys):
    for name in ("FIRST_LINE", "BETWEEN_LINES", "BETWEEN_LOOKS"):
        monkeypatch.setattr(f"eo_solver._run.progress.{name}", 0)
    eo.solve(Ridge(), **SMALL, progress=True, threads=1)
    assert "control run 6/6" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["start", "exception", "nan"])
def test_a_control_that_fails_never_costs_the_run(fault):
    def start(random, n):
        return {"x": np.ones(n) * (np.ones(1024) if fault == "start" else 1)}

    def update(x, t):
        is_late = len(x) < 1024 and t == 3
        if is_late and fault == "exception":
            raise KeyError("too small")
        return {"x": x * (np.nan if is_late else 0.9)}

    model = system(start, update=update)
    summary = eo.solve(model, **SMALL, out="a.h5").summary()
    assert summary.info["complete"] and summary["v"].mean == pytest.approx(0.9**6)
    assert not BIASES.intersection(summary.doubts)
    assert "the size and the rounding could not be checked" in summary.notes[-1]
    eo.solve(model, **SMALL | {"time": 8}, out="a.h5")
    eo.solve(model, **SMALL | {"time": 8}, out="b.h5")
    assert_same_files("a.h5", "b.h5")


def test_none_with_one_replica_or_the_flag_and_a_field_keeps_that_name():
    line = "eo-solve --model network --gain 2 --copies 256 --time 2 --overwrite --out a.h5"
    for more, version in (("--replicas 2", 6), ("--replicas 1", 3), ("--no-controls", 3)):
        assert command(f"{line} {more}").status == 0
        with h5py.File("a.h5") as file:
            assert file.attrs["format_version"] == version
            assert ("control-runs" in file) == (version == 6)
    with open("mine.py", "w") as file:
        file.write("import dataclasses, eo_solver as eo\n@dataclasses.dataclass(frozen=True)\n")
        file.write("class Mine(eo.Network):\n    no_controls: float = 0\n")
    line = line.replace("network", "mine.py")
    found = command(f"{line} --no-controls 2 --no-controls_ --json").json
    assert found["parameters"]["no_controls"] == 2 and found["doubts"] == []


def test_a_file_of_format_6_goes_on_with_its_controls():
    model = f"--model {DATA / 'consumers.py'}"
    shutil.copy(DATA / "controls_v6.h5", "old.h5")
    assert "full precision" in str(eo.load("old.h5"))
    found = command(f"eo-solve --resume old.h5 {model} --time 2 --json").json
    flags = "--sigma 0.4 --copies 8 --replicas 2 --dt 1 --precision full --keep 0"
    fresh = command(f"eo-solve {model} {flags} --time 2 --json --out new.h5").json
    old, new = contents("old.h5"), contents("new.h5")
    assert old.keys() == new.keys()
    for name in ("control-runs/16/series/species", "control-runs/24/series/species"):
        np.testing.assert_allclose(old[name], new[name], 1e-6)
    assert found["doubts"] == fresh["doubts"]
    assert found["species"]["mean"] == pytest.approx(fresh["species"]["mean"], 1e-9)


@pytest.mark.parametrize("method", ["spectral", "eo", "direct"])
@pytest.mark.parametrize(("shape", "symmetry"), [((300, 70), 0), ((70, 600), 0), ((90, 90), 0.4)])
@pytest.mark.slow
def test_full_precision_is_the_same_matrix_without_the_rounding(method, shape, symmetry):
    def observe(J, x, y, z):
        return {
            "product": z @ (J @ x),
            "sum": abs(J @ (x + y) - J @ x - J @ y).max(),
            "transpose": abs(z @ (J @ x) - x @ (J.T @ z)),
        }

    def start(random, n):
        x, y, z = (random.standard_normal(shape[k]) for k in (1, 1, 0))
        return {"J": random.matrix(*shape, symmetry), "x": x, "y": y, "z": z}

    model = system(start, observe, update=lambda x: {"x": x})
    size = {"time": 1, "replicas": 1, "method": method}
    usual, full = (eo.solve(model, **size, precision=each) for each in ("double", "full"))
    assert full.product[0] == pytest.approx(usual.product[0], abs=1e-3)
    assert full.sum[0] < 1e-12 < 1e-7 < usual.sum[0] and full.transpose[0] < 1e-10


@pytest.mark.parametrize("model", [eo.Network(2, 0.5), Hopfield()], ids=["gaussian", "spectrum"])
@pytest.mark.parametrize("method", ["spectral", "direct"])
@pytest.mark.slow
def test_agents_in_full_precision_follow_those_in_double(model, method):
    size = {"copies": 256, "replicas": 1, "time": 1, "method": method}
    usual, full = (eo.solve(model, **size, precision=each).states for each in ("double", "full"))
    np.testing.assert_allclose(full, usual, atol=1e-5)


@pytest.mark.slow
def test_full_precision_keeps_the_perceptrons_contacts():
    size = {"time": 300, "every": 2, "copies": 2048, "replicas": 4}
    summary = eo.solve(Perceptron(), **size, precision="full").summary()
    assert agrees(summary["v"], 0.454, 0.015) and "rounding" not in summary.doubts


@pytest.mark.slow
def test_validation_fails_on_the_size():
    from eo_solver._validation.continuous import validate

    report = validate(Condensing(), copies=2048, steps=200, replicas=8)
    assert not report.passed and [each.code for each in report.faults] == ["size"]


@pytest.mark.slow
def test_a_small_bias_of_the_step_does_not_hide_a_large_one_of_the_size():
    model = system(
        lambda random, n: {"x": np.ones(n)},
        lambda x: {"v": x.mean() + 100 / len(x)},
        drift=lambda x: {"x": -x / 2},
    )
    assert {"size", "step"} <= {*eo.solve(model, **SMALL, dt=2, every=2).summary().doubts}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_edge_of_a_spectrum_is_in_doubt_although_its_smallest_controls_scatter(seed):
    def start(random, n):
        return {"J": random.matrix(n, n, 1) / n**0.5, "x": random.standard_normal(n)}

    def observe(J, x):
        return {"v": x @ (J @ x) / (x @ x)}

    model = system(start, observe, drift=lambda J, x: {"x": J @ x - observe(J, x)["v"] * x})
    summary = eo.solve(model, copies=1024, replicas=4, time=400, every=4, seed=seed).summary()
    assert summary["v"].mean < 1.99 and "size" in summary.doubts


def test_an_error_of_phase_is_no_bias_of_an_oscillations_mean():
    model = system(
        lambda random, n: {"k": random.uniform(1.4, 2.6, n), "x": np.zeros(n), "v": np.zeros(n)},
        drift=lambda k, x, v, t: {"x": v, "v": np.cos(1.3 * t) - k * x - 0.4 * v},
    )
    assert not eo.solve(model, copies=256, replicas=4, time=200, dt=0.25).summary().doubts


def test_an_energy_that_the_step_drains_is_not_first_told_to_run_longer():
    model = system(
        lambda random, n: {"x": np.ones(n), "v": np.zeros(n)},
        lambda x, v: {"energy": np.mean(x * x + v * v)},
        drift=lambda x, v: {"x": v, "v": -x},
    )
    notes = eo.solve(model, time=40, dt=1, copies=64, replicas=2).summary().notes
    assert [note.code for note in notes] == ["drift", "step"] and "mend it first" in notes[0]
    assert not eo.solve(model, time=40, dt=0.125, copies=64, replicas=2).summary().notes
