import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import eo_solver as eo
from eo_solver import theory
from tests.helpers import GAME, command, table


@pytest.mark.parametrize("row", table("stationary.csv"))
def test_the_reference_states(row):
    flags = f"--ns {row['ns']} --np {row['np']} --epsilon {row['epsilon']}"
    report = command(f"eo-theory {flags} --json").json
    assert {key: report[key] for key in row} == pytest.approx(row, rel=1e-6)


def test_the_first_step_has_its_known_values():
    first = theory.first_step(GAME)
    assert (first.sigma2_0, first.sigma2_1, first.phi_1) == pytest.approx((5, 1.415, 0.3437), 3e-4)


def test_the_critical_points():
    assert theory.critical_ns(1) == pytest.approx(4.14542, abs=5e-6)
    assert theory.critical_ns(0) == 2
    assert theory.critical_alpha() == pytest.approx(0.3374, abs=5e-5)


@pytest.mark.parametrize("producers", [0.01, 1, 100])
def test_chi_diverges_as_the_inverse_distance_to_the_critical_line(producers):
    critical = theory.critical_ns(producers)
    near, nearer = (
        theory.stationary(eo.GCMG(critical * (1 - gap), producers, 0)).chi for gap in (1e-6, 1e-9)
    )
    assert nearer / near == pytest.approx(1000, rel=1e-3)
    with pytest.raises(theory.NonErgodic):
        theory.stationary(eo.GCMG(critical * (1 + 1e-9), producers, 0))


@given(st.floats(-2, 6), st.floats(-2, 2), st.floats(-6, 0), st.sampled_from([-1, 1]))
def test_the_state_solves_its_equations_by_quadrature(log_ns, log_np, log_epsilon, sign):
    model = eo.GCMG(10**log_ns, 10**log_np, sign * 10**log_epsilon)
    state = theory.stationary(model)
    fickle, first, second = (
        quad(lambda x, k=k: x**k * state.activity_density(x), 0, 1, epsabs=0)[0] for k in range(3)
    )
    assert state.f0 + fickle + state.f1 == pytest.approx(1)
    assert (state.phi, state.q) == pytest.approx((state.f1 + first, state.f1 + second))
    assert state.activity_width**2 == pytest.approx(model.np + model.ns * state.q)
    assert state.chi / (1 + state.chi) == pytest.approx(model.ns * fickle)
    assert -state.activity_mean == pytest.approx(model.epsilon * (1 + state.chi))


@pytest.mark.parametrize("epsilon", [-0.1, 0.1])
def test_h_epsilon_is_a_minimum_so_its_slope_is_the_activity(epsilon):
    low, here, high = (theory.stationary(eo.GCMG(3, 1, epsilon + h)) for h in (-1e-5, 0, 1e-5))
    assert (high.H_epsilon - low.H_epsilon) / 2e-5 == pytest.approx(2 * 3 * here.phi, rel=1e-6)


def test_the_standard_game_solves_its_closed_form():
    state = theory.stationary(eo.MG(alpha=2))
    y = math.sqrt(2 / (2 * (1 + state.q)))
    gaussian = math.exp(-y * y) / (y * math.sqrt(math.pi))
    assert state.q == pytest.approx(1 - (1 - 1 / (2 * y * y)) * math.erf(y) - gaussian)
    assert state.chi == pytest.approx(math.erf(y) / (2 - math.erf(y)))


def test_a_market_without_producers_is_empty_unless_paid_to_trade():
    assert theory.stationary(eo.GCMG(3, 0, 0.1)).phi == pytest.approx(0, abs=1e-12)
    assert theory.stationary(eo.GCMG(3, 0, -0.1)).phi > 0.1


def test_the_command_says_what_it_cannot_give():
    assert "non-ergodic" in command("eo-theory --ns 5 --epsilon 0").out
    assert command("eo-theory --model mg --alpha 0.2 --json").json["chi"] is None
    assert "approximate" in command("eo-theory --ns 2").out
    assert command("eo-theory --ns 2 --lambda 0.1").status == 2
