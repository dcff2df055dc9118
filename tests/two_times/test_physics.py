"""The whole correlation and response, against exact values, outside codes and the other engine."""

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._continuous.twins import walsh
from eo_solver._statistics.estimates import student
from tests.continuous.rules import written
from tests.helpers import agrees
from tests.systems.rules import system
from tests.two_times.rules import Chaotic, Game, Leaky, Noisy, Spherical

WHOLE = {"response_from": "all", "controls": False}
TO_FIELD = WHOLE | {"response_to": "field"}
METHODS = [("spectral", 8192), ("eo", 2048), ("direct", 1024)]
pytestmark = pytest.mark.filterwarnings("ignore:.*still drifting")


def errors_from(found, exact, where):
    return np.abs(found.mean - exact)[where] / found.stderr[where]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "copies"), METHODS)
def test_the_spherical_glass(method, copies):
    """The values are from the repository DMFT-evolution/DYNAMITE."""
    size = {"method": method, "copies": copies, "time": 10, "dt": 0.05}
    result = eo.solve(Spherical(0.5), **size, **TO_FIELD)
    assert agrees(result.two_time_correlation().at(10, 5), 0.6362, allowance=4 / copies)
    chi = result.two_time_response(integrated=True)
    assert agrees(chi.at(10, 5), 0.6063, allowance=4 / copies) and chi.at(10, 5).stderr < 0.03
    np.testing.assert_allclose(chi.mean[:, 0], result.response_x, atol=1e-12)


@pytest.mark.parametrize(("method", "copies"), METHODS)
def test_a_leaky_network(method, copies):
    """The values are from the repository ZouWenXuan/Dynamical-Mean-Field-Theory."""
    size = {"method": method, "copies": copies // 2, "replicas": 16, "time": 25}
    G = eo.solve(Leaky(), **size, **TO_FIELD).two_time_response()
    for s, value in ((20, 0.4472), (10, 0.1710), (0, 0.2053)):
        assert agrees(G.at(25, s), value, 0.0007)
        assert G.at(25, s).stderr < 3 / copies**0.5
    assert not np.triu(G.mean).any()


@pytest.mark.parametrize("n", [1024, 777])
@pytest.mark.parametrize("period", [2, 8, 512])
def test_agents_in_a_regular_order_do_not_mix_up_the_times(monkeypatch, period, n):
    def start(random, n):
        keep = np.where(np.arange(n) % period < period // 2, 0.9, 0.0)
        return {"keep": keep, "field": np.zeros(n), "x": np.ones(n)}

    def worst():
        model = system(start, update=lambda keep, field, x: {"x": keep * x + field})
        G = eo.solve(model, copies=n, replicas=16, time=20, **TO_FIELD).two_time_response()
        lags = np.subtract.outer(G.t, G.t)
        exact = np.mean(start(None, n)["keep"] ** np.maximum(lags - 1, 0)[..., None], axis=-1)
        return np.max((np.abs(G.mean - exact) - 5 * G.stderr)[lags > 0])

    assert worst() < 1e-8
    right = walsh.Walsh.__init__

    def in_order(self, rows, agents, *more):
        right(self, rows, agents, *more)
        self._codes, self._signs = np.arange(agents)[None], np.ones_like(self._signs)

    monkeypatch.setattr(walsh.Walsh, "__init__", in_order)
    assert worst() > 0.1 or period == 512


@pytest.mark.slow
def test_the_intervals_cover_the_exact_values():
    (C, G), hits = Noisy().exact(12), {"C": [], "G": [], "chi": []}
    chi, later = G[:, ::-1].cumsum(axis=1)[:, ::-1], np.tri(13, k=-1, dtype=bool)
    later[1, 0] = False  # Nothing else has pushed the twin by then, so it is exact.
    for seed in range(60):
        result = eo.solve(Noisy(), copies=2048, time=12, seed=seed, **WHOLE)
        hits["C"] += [errors_from(result.two_time_correlation(), C, np.tri(13, dtype=bool))]
        hits["G"] += [errors_from(result.two_time_response(), G, later)]
        hits["chi"] += [errors_from(result.two_time_response(integrated=True), chi, later)]
    shares = {name: np.mean(np.array(each) < student(7, 0.05)) for name, each in hits.items()}
    print(shares)
    assert all(0.92 < each < 0.98 for each in shares.values())
    uncoupled = Noisy(0).exact(12)[1]
    assert np.mean(errors_from(result.two_time_response(), uncoupled, later) < 2.4) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.5, 2])
def test_in_equilibrium_the_slope_is_minus_one_over_the_temperature(temperature):
    soft = written(
        eo.Gaussian(0.3, 1),
        lambda random, n: random.standard_normal(n),
        lambda x, h: h - x - x**3 / 4,
        np.square,
        noise=lambda x: (2 * temperature) ** 0.5,
    )
    slopes = []
    for seed in range(32):
        size = {"copies": 2048, "replicas": 1, "time": 12, "every": 0.25, "dt": 0.025, "seed": seed}
        result = eo.solve(soft, **size, **WHOLE)
        C, chi = result.two_time_correlation(), result.two_time_response(integrated=True)
        slopes.append(np.polyfit(C.mean[32:, 32], chi.mean[32:, 32], 1)[0])
    slope = eo.Estimate(np.mean(slopes), np.std(slopes, ddof=1) / 32**0.5)
    print(slope)
    assert agrees(slope, -1 / temperature) and not agrees(slope, -0.9 / temperature)


@pytest.mark.slow
def test_a_finite_push_follows_chaos_and_its_control_finds_one_that_is_too_large():
    """The right values are from twins that live for a few steps only."""

    def solved(**more):
        size = {"copies": 16_384, "replicas": 4, "time": 200, "controls": True}
        result = eo.solve(Chaotic(), **TO_FIELD | size | more)
        return result, {note.code: note for note in result.summary().notes}

    result, notes = solved(push=0.2)
    _, mean, error = result.response_function(window=(20, 200))
    for lag, value in ((1, 1), (3, 0.278), (6, 0.075)):
        assert agrees(eo.Estimate(mean[lag], error[lag]), value, 0.002) and error[lag] < 0.02
    assert not notes.keys() & {"push", "twin"}

    # Chaos makes the control runs noisy, so they miss this bias of 3% for about one seed in six.
    runs = (solved(push=0.8, seed=seed)[0] for seed in range(3))
    noted = [each for each in runs if "push" in each.summary().doubts]
    assert len(noted) >= 2
    with pytest.warns(UserWarning, match="push of 0.8 is too large.*too high.*push=0.4"):
        assert noted[0].response_function(window=(20, 200)).mean[6] > 0.08
    assert "give a finite push" in solved()[1]["twin"]
    assert "give a larger push" in solved(push=1e-4)[1]["twin"]


@pytest.mark.slow
def test_the_game_as_a_system_has_the_response_of_eissfeller_opper():
    game = eo.GCMG(ns=2, lam=0.1)
    theirs = eo.solve(game, steps=12, copies=200_000, replicas=8)
    size = {"copies": 2**16, "replicas": 16, "time": 12, "push": 0.02}
    ours = eo.solve(Game(2, 0.1), **size, **TO_FIELD).two_time_response("active")
    weight, later = game.weights()[0], np.tri(13, k=-1, dtype=bool)
    errors = np.hypot(weight * ours.stderr, theirs.G_err)[later]
    misses = (weight * ours.mean - theirs.G)[later] / errors
    print(np.mean(misses**2), np.median(errors), np.abs(theirs.G).max())
    assert np.mean(misses**2) < 2 and np.median(errors) < 0.02 * np.abs(theirs.G).max()
    assert np.mean(((ours.mean - theirs.G)[later] / errors) ** 2) > 20
