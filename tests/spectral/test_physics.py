"""The spectral method against direct games, the theory, published values and the other method."""

import math

import numpy as np
import pytest
from scipy import stats

import eo_solver as eo
from eo_solver._spectral.backends import reference
from eo_solver._statistics.estimates import estimate
from tests.helpers import SK_ENERGIES, agrees, misses, reference_games, table

pytestmark = pytest.mark.slow
GAMES = reference_games()


def spectral(model, **options):
    return eo.solve(model, method="spectral", **options)


def exact_windows(result):
    """A summary's window snaps to marks, and a reference's must not."""
    return lambda name, *window: estimate(
        [each.series_means(*window)[name] for each in result._replicas]
    )


@pytest.mark.parametrize("model", GAMES, ids=str)
def test_every_row_of_the_reference_game(model):
    assert not misses(GAMES[model], exact_windows(spectral(model, copies=2**16, steps=200)))


def test_a_single_round_of_the_rotation_locks_on_to_an_eigenvector(monkeypatch):
    model, size = eo.GCMG(8, lam=0.1), {"copies": 4096, "steps": 200, "replicas": 8}
    assert not misses(GAMES[model][-1:], exact_windows(spectral(model, **size, backend="numpy")))
    monkeypatch.setattr(
        reference, "mix", lambda x, _: np.float32(math.sqrt(len(x))) * reference.hadamard(x, False)
    )
    average = exact_windows(spectral(model, **size, backend="numpy"))
    assert not misses(GAMES[model][:2], average)  # It starts correctly.
    assert misses(GAMES[model][-1:], average)


@pytest.mark.parametrize("row", table("stationary.csv"), ids=lambda row: str(row["ns"]))
def test_stationary_state_without_forgetting(row):
    model = eo.GCMG(row["ns"], row["np"], row["epsilon"])
    summary = spectral(model, copies=2**15, steps=4096, replicas=8).summary((2049, 4096))
    for name in ("chi", "phi", "H"):
        bias = 8 * row["ns"] / 2**15 * row[name]
        assert agrees(summary[name], row[name], allowance=bias), name
        wrong = 1.1 if row["chi"] < 20 else 2  # The errors diverge at the critical point.
        assert not agrees(summary[name], wrong * row[name], allowance=bias), name


@pytest.mark.parametrize("alpha", [1, 3])
def test_mg_reaches_the_theory(alpha):
    summary = spectral(eo.MG(alpha), steps=1024).summary()
    state = eo.theory.stationary(eo.MG(alpha))
    assert agrees(summary["chi"], state.chi) and agrees(summary["H"], state.H)
    assert not agrees(summary["H"], state.H * 1.02) and "chi" not in " ".join(summary.notes)


@pytest.mark.parametrize("kappa", SK_ENERGIES)
def test_sk_published_energies(kappa):
    result = spectral(eo.SK(kappa), copies=2**18, steps=9)
    np.testing.assert_allclose(result.energy[[1, 2, 3, 4, 9]], SK_ENERGIES[kappa], atol=0.005)


@pytest.mark.parametrize("eta", [1, 0.5, 0, -0.7])
def test_sk_follows_the_other_method(eta):
    size = {"copies": 2**16, "steps": 10, "replicas": 12}
    ours, theirs = spectral(eo.SK(0.1, eta), **size), eo.solve(eo.SK(0.1, eta), **size)
    for t in range(1, 11):
        for name, value in theirs.summary((t, t)).items():
            assert agrees(ours.summary((t, t))[name], *value), (name, t)
    wrong = spectral(eo.SK(0.1, eta - 0.1), **size).summary((2, 2))["magnetisation"]
    assert not agrees(wrong, *theirs.summary((2, 2))["magnetisation"])


@pytest.mark.parametrize(
    "model",
    [
        eo.GCMG(3, lam=0.1),
        eo.GCMG(0.6, 0.5, 0.05, 0.05),
        eo.GCMG(2, 0, -0.3, 0.1),
        eo.MG(1, 0.1),
        eo.MG(3, 0.05, 0.5),
    ],
    ids=str,
)
def test_every_window_average_is_that_of_the_other_method(model):
    size = {"copies": 2**16, "steps": 256, "replicas": 8, "window": (129, 256)}
    ours, theirs = spectral(model, **size), eo.solve(model, **size)
    for name in ("sigma2", "phi", "H", "chi", "phi0", "phi1"):
        found, expected = ours.summary()[name], theirs.summary()[name]
        assert agrees(found, *expected), name
        assert not agrees(found, 1.1 * expected.mean + 0.001, expected.stderr), name
    for k, s in enumerate(ours.waiting_times[:-1]):
        mean, error = estimate([each.C_waiting[k, s + 2 :: 2].mean() for each in ours._replicas])
        assert abs(mean - theirs.C[s + 2 :: 2, s].mean()) < 4 * math.sqrt(2) * error, s


@pytest.mark.parametrize("row", table("long_runs.csv"))
def test_long_runs(row):
    model = eo.GCMG(row["ns"], row["np"], row["epsilon"], row["lambda"], row["y0"])
    # Fewer copies and replicas than the reference had. The control shows that they are enough.
    copies = row["copies"] // (2 if row["y0"] else 4) if row["ns"] == 20 else row["copies"] // 2
    size = {"copies": copies, "replicas": 8, "steps": row["t_last"]}
    if row["interval"]:
        size |= {"mode": "online", "interval": row["interval"]}
    average = exact_windows(spectral(model, **size))
    for name in ("sigma2", "phi"):
        found = average(name, int(row["t_first"]), int(row["t_last"]))
        assert agrees(found, row[name], row[f"{name}_err"]), name
        assert not agrees(found, 1.05 * row[name], row[f"{name}_err"]), name


def test_reported_errors_match_the_spread_over_seeds():
    size = {"copies": 4096, "steps": 60, "replicas": 4}
    runs = [spectral(eo.GCMG(4, lam=0.01), **size, seed=seed).summary() for seed in range(40)]
    low, high = stats.f.ppf([0.0005, 0.9995], 39, 120)
    for name in runs[0]:
        means, errors = np.transpose([run[name] for run in runs])
        assert low < means.var(ddof=1) / np.mean(errors**2) < high, name
