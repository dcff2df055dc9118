"""Figure 7 (P(A)batch): the returns of batch games, as λ grows."""

from study import Study, main
from tails import RATES, draw_tails

import eo_solver as eo


def draw(study: Study) -> None:
    batch = {"mode": "batch"}
    games = {rf"$\lambda = {lam}$": (eo.GCMG(20, epsilon=0.01, lam=lam), batch) for lam in RATES}
    draw_tails(study, "batch, $n_s = 20$", games)


if __name__ == "__main__":
    main(draw)
