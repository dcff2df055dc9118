"""The simulator against the theory and an independent simulation."""

import math

import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from tests.helpers import GAME, agrees, misses, reference_games

GAMES = reference_games()


def batch_game(model):
    patterns = 10 * round(math.sqrt(4e4 / model.ns))
    return gcmg_sim.simulate(model, mode="batch", patterns=patterns, steps=200, samples=24)


@pytest.mark.parametrize("model", GAMES, ids=str)
@pytest.mark.slow
def test_every_row_of_the_reference_game(model):
    assert not misses(GAMES[model], batch_game(model).average)


def test_the_reference_rejects_another_game():
    assert misses(GAMES[GAME], batch_game(eo.GCMG(4, lam=0.02)).average)


@pytest.mark.parametrize(
    "model", [eo.GCMG(1, 1, 0), eo.GCMG(2, 1, 0.1), eo.GCMG(4, 1, -0.1), eo.MG(1)], ids=str
)
@pytest.mark.slow
def test_the_online_game_reaches_the_theory(model):
    run = gcmg_sim.simulate(model, patterns=200, steps=200_000, burn_in=100_000, samples=32)
    summary, state = run.summary(), eo.theory.stationary(model)
    assert agrees(summary["sigma2"], state.sigma2_online)
    assert agrees(summary["phi"], state.phi)
    assert agrees(summary["H"], state.H, allowance=summary.info["H_bias"])
    assert not agrees(summary["sigma2"], 1.15 * state.sigma2_online)

    x, density, error = (values[2:-2] for values in run.activity_distribution)
    assert np.all(np.abs(density - state.activity_density(x)) < 4.5 * error)
