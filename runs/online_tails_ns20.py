"""Figure 3 (P(A)online): the returns of on-line games with n_s = 20, as λ grows."""

from study import Study, main
from tails import RATES, draw_tails

import eo_solver as eo


def draw(study: Study) -> None:
    games = {rf"$\lambda = {lam}$": (eo.GCMG(20, epsilon=0.01, lam=lam), {}) for lam in RATES}
    draw_tails(study, "on-line, $n_s = 20$", games)


if __name__ == "__main__":
    main(draw)
