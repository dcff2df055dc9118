"""Figure 4 (P(A)online2): the returns of on-line games with n_s = 40, as λ grows."""

from study import Study, main
from tails import draw_tails, online_games


def draw(study: Study) -> None:
    draw_tails(study, "on-line, $n_s = 40$", online_games(40))


if __name__ == "__main__":
    main(draw)
