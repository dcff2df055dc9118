"""Figure 3 (P(A)online): the returns of on-line games with n_s = 20, as λ grows."""

from study import Study, main
from tails import draw_tails, online_games


def draw(study: Study) -> None:
    draw_tails(study, "on-line, $n_s = 20$", online_games(20))


if __name__ == "__main__":
    main(draw)
