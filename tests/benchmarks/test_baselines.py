"""A ratio to a baseline means nothing unless it computes the right thing. Nothing is timed."""

import eo_solver as eo
import gcmg_sim
from eo_solver._statistics.estimates import estimate
from tests.benchmarks import baselines
from tests.helpers import GAME, agrees


def test_the_numpy_solver_is_the_plain_estimator():
    theirs = estimate([baselines.solver(4, 20_000, 24, seed=seed) for seed in range(12)])
    ours = eo.solve(GAME, copies=20_000, steps=24, replicas=12, estimator="plain").summary()
    assert agrees(ours["sigma2"], *theirs)


def test_the_numpy_games_are_ours():
    batch = gcmg_sim.simulate(GAME, mode="batch", patterns=200, steps=30, samples=32)
    ours = batch.average("sigma2", 30, 30)
    assert agrees(ours, baselines.batch(4, 200, 30, 32), ours.stderr)
    model = eo.GCMG(4, 1, 0.01, 0.5)
    online = gcmg_sim.simulate(model, patterns=200, steps=20_000, burn_in=0).summary()
    for name, value in zip(("sigma2", "phi"), baselines.online(4, 200, 20_000, 0.5), strict=True):
        assert agrees(online[name], value, 4 * online[name].stderr)  # One game, against 16.
