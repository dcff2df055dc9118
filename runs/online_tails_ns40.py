"""Figure 4 (P(A)online2): the returns of on-line games with n_s = 40, as λ grows."""

from study import Study, main
from tails import RATES, draw_tails

import eo_solver as eo


def draw(study: Study) -> None:
    games = {rf"$\lambda = {lam}$": (eo.GCMG(40, epsilon=0.01, lam=lam), {}) for lam in RATES}
    # The caption's burn-in of 200 P leaves part of the start-up oscillation in the tail.
    games[r"$\lambda = 0$, after $10^4 P$"] = (eo.GCMG(40, epsilon=0.01), {"burn_in": 200_000})
    draw_tails(study, "on-line, $n_s = 40$", games)


if __name__ == "__main__":
    main(draw)
