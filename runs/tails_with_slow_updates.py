"""Figure 5 (P(A)T): the returns when agents decide only every T steps."""

from study import Study, main
from tails import draw_tails

import eo_solver as eo


def draw(study: Study) -> None:
    model = eo.GCMG(40, epsilon=0.01)
    games = {f"$T = {T}$": (model, {"update_every": T}) for T in (1, 5, 20, 100, 1000)}
    draw_tails(study, r"on-line, $n_s = 40$, $\lambda = 0$", games)


if __name__ == "__main__":
    main(draw)
