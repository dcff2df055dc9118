"""No answer depends on the unit of a state or of the time, nor on how a clock is kept."""

from dataclasses import dataclass

import h5py
import numpy as np
import pytest

import eo_solver as eo

SMALL = {"copies": 256, "replicas": 4}


@dataclass(frozen=True)
class Neurons(eo.System):
    unit: float = 1
    second: float = 1

    def start(self, random, n):
        J, x = 0.6 * random.matrix(n, n) / n**0.5, self.unit * random.standard_normal(n)
        return {"J": J, "field": np.full(n, self.unit), "x": x}

    def drift(self, J, field, x):
        return {"x": (self.unit * (J @ np.tanh(x / self.unit)) + field - x) / self.second}

    def observe(self, x):
        return {"m": x.mean()}


@dataclass(frozen=True)
class Agents(eo.Flow):
    unit: float = 1
    second: float = 1

    def couplings(self):
        return eo.Gaussian(0.4 / self.second, 0.5, mean=-1 / self.second)

    def start(self, random, copies):
        return self.unit * random.standard_normal(copies)

    def drift(self, x, h):
        return h + (self.unit - x) / self.second

    def observe(self, x, h):
        return {"m": x.mean()}


@pytest.mark.parametrize(
    "unit, second", [(1e160, 1), (1e-160, 1), (1, 1e-9), (1e-20, 1e-60), (1, 1e20)]
)
@pytest.mark.parametrize("kind, dt", [(Neurons, None), (Neurons, 0.25), (Agents, 0.25)])
def test_units_change_no_answer_and_no_note(kind, dt, unit, second):
    def solved(unit, second):
        to = {"response_to": "field"} if kind is Neurons else {}
        times = {"time": 40 * second, "every": second, "dt": dt and dt * second}
        twins = {"lyapunov": True, "response_from": 4 * second, **to}
        return eo.solve(kind(unit, second), **SMALL, **times, **twins, out=f"{unit}{second}.h5")

    plain, scaled = solved(1, 1), solved(unit, second)
    assert np.allclose(scaled.t / second, plain.t) and np.allclose(scaled.m / unit, plain.m, 1e-3)
    ours, theirs = eo.load(scaled.path).summary(), plain.summary()
    factors = {"m": unit, "lyapunov": 1 / second, "response": second, "response_x": 1}
    for name, (mean, _) in theirs.items():
        assert ours[name].mean / factors[name] == pytest.approx(mean, rel=2e-3)
    assert len(ours.notes) == len(theirs.notes)


def test_a_run_in_nanoseconds_goes_on_until_it_is_stationary_and_has_curves():
    size = {"time": 5e-9, "every": 1e-9, "until_stationary": True, **SMALL}
    result = eo.solve(Neurons(second=1e-9), **size)
    assert result.summary().info["stationary"] and result.steps == 96e-9
    assert list(result.autocorrelation().x[:3]) == [0, 1e-9, 2e-9]
    with pytest.raises(eo.InputError, match="a shorter every"):
        eo.solve(Neurons(second=1e-9), time=5e-9)


def locked(wrap, is_map):
    """Agents that follow a drive, and forget their past at the rate 0.5."""

    class Driven(eo.System):
        def start(self, random, n):
            return {"x": random.uniform(size=n), "phase": 0.0}

        def observe(self, x):
            return {"m": x.mean()}

    class Flowing(Driven):
        def drift(self, x, phase):
            return {"x": np.cos(phase) - 0.5 * x, "phase": 2.0}

        def after_step(self, phase):
            return {"phase": wrap(phase)}

    class Stepping(Driven):
        def update(self, x, phase):
            return {"x": np.cos(phase) + np.exp(-0.5) * x, "phase": wrap(phase + 2)}

    class Rows(eo.Map):
        def couplings(self):
            return eo.Gaussian(0)

        def start(self, random, copies):
            return random.uniform(0, 6, (2, copies))

        def update(self, x, h, random):
            return np.stack([np.cos(x[1]) + np.exp(-0.5) * x[0], wrap(x[1] + 2)])

        def observe(self, x, h):
            return {"m": x[0].mean()}

    return (Flowing, Stepping, Rows)[is_map]()


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(
    "wrap",
    [
        lambda p: p % (2 * np.pi),
        lambda p: np.where(p > 2 * np.pi, p - 2 * np.pi, p),
        lambda p: (p + np.pi) % (2 * np.pi) - np.pi,
    ],
)
def test_a_clock_that_is_kept_within_its_period_is_not_displaced(kind, wrap):
    summary = eo.solve(locked(wrap, kind), time=20, lyapunov=True, **SMALL).summary()
    assert summary["lyapunov"].mean == pytest.approx(-0.5, abs=1e-3)
    assert not any("jump" in note for note in summary.notes)


@pytest.mark.parametrize("method, precision", [("spectral", "double"), ("direct", "single")])
def test_a_velocity_at_rest_does_not_shorten_the_steps(method, precision):
    class Momentum(eo.System):
        def start(self, random, n):
            X = random.matrix(4 * n, n) / (4 * n) ** 0.5
            return {"X": X, "y": random.standard_normal(4 * n), "w": np.zeros(n), "v": np.zeros(n)}

        def drift(self, X, y, w, v):
            return {"w": v, "v": -v - X.T @ (X @ w - y)}

        def observe(self, X, y, w):
            return {"gradient": np.abs(X.T @ (X @ w - y)).mean()}

    size = {"copies": 256, "replicas": 1, "method": method, "precision": precision}
    result = eo.solve(Momentum(), time=60, out="a.h5", **size)
    with h5py.File("a.h5") as file:
        steps = file["replicas/0/steps/steps"][...]
    assert steps[40:].mean() <= steps[2:10].mean() and result.gradient[-1] < 1e-5


@pytest.mark.parametrize("rate, told", [(100, True), (-1, False)])
def test_an_unstable_step_that_a_clip_pins_at_zero_has_a_note(rate, told):
    class Clipped(eo.System):
        def start(self, random, n):
            return {"x": random.uniform(0, 0.5, n)}

        def drift(self, x):
            return {"x": rate - abs(rate) * x}

        def after_step(self, x):
            return {"x": np.maximum(x, 0)}

        def observe(self, x):
            return {"m": x.mean()}

    summary = eo.solve(Clipped(), time=100, **SMALL).summary()
    assert summary["m"].mean == 0 and any("unstable" in note for note in summary.notes) == told


def drawn(draw):
    class Drawn(eo.System):
        def start(self, random, n):
            return {"phase": random.uniform(0, 2 * np.pi, n), "x": np.zeros(n)}

        def update(self, phase, t, random):
            return {"x": draw(random, phase, t)}

        def observe(self, x):
            return {"inside": (abs(x) < 1).mean()}

    return Drawn()


@pytest.mark.filterwarnings("ignore:the window", "ignore:the records")
def test_a_tone_leaves_the_lowest_frequency_at_the_level_of_the_noise():
    model = drawn(lambda random, p, t: 30 * np.sin(0.41 * t + p) + random.normal(0, 0.1, len(p)))
    _, mean, error = eo.solve(model, time=600, **SMALL).power_spectrum(window=(100, 600))
    assert abs(mean[0] - 2 * 0.1**2) < 4 * error[0] + 0.002


def test_heavy_tails_get_finer_bins_or_a_warning():
    mixed = drawn(lambda r, p, t: r.normal(size=len(p)) * np.where(r.random(len(p)) < 0.1, 100, 1))
    x, density, _ = eo.solve(mixed, time=100, **SMALL).distribution()
    assert np.interp(0, x, density) == pytest.approx(0.3594, rel=0.05)
    assert density.sum() * (x[1] - x[0]) == pytest.approx(1)
    cauchy = eo.solve(drawn(lambda r, p, t: r.standard_cauchy(len(p))), time=400, **SMALL)
    with pytest.warns(UserWarning, match="equal bins hide"):
        cauchy.distribution()
    x, density, error = cauchy.distribution(bins=np.linspace(-3, 3, 31))
    assert np.allclose(density, 1 / np.pi / (1 + x * x), rtol=0.1)
    assert len(cauchy.distribution(bins=7).x) == 7
    for bins in (0, [1], [2, 1], "auto", [[0, 1]]):
        with pytest.raises(eo.InputError, match="bins"):
            cauchy.distribution(bins=bins)
