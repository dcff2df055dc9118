"""Make the paper's 14 figures, then those that go beyond it."""

from importlib import import_module

from study import main

SCRIPTS = """
    returns_after_biased_start volatility_clustering online_tails_ns20 online_tails_ns40
    tails_with_slow_updates returns_by_pattern batch_tails activity_and_volatility critical_line
    frozen_agents_over_time effective_volatility mg_volatility_over_time mg_volatility_over_alpha
    mg_over_forgetting_rate
    forgetting_the_start plain_against_matched
    phase_diagram hysteresis stationary_map online_map frozen_agents_by_window noise_and_impact
    ecosystem_phases network_exponent ageing_response
"""

if __name__ == "__main__":
    main(*(import_module(name).draw for name in SCRIPTS.split()))
