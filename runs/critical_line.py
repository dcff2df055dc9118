"""Figure 9 (due): the critical line of the λ = 0 game at ε = 0."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    fig, (ax,) = eo.plots.figure(
        {"xlabel": "$n_p$", "ylabel": "$n_s^*$", "xlim": (0, 10), "ylim": (0, 12)}
    )
    producers = np.linspace(0, 10**0.5, 100) ** 2
    eo.plots.curve(ax, producers, [eo.theory.critical_ns(each) for each in producers])
    ax.text(6, 3, "ergodic")
    ax.text(1, 9, "non-ergodic")
    study.report("np = 1", ns_critical=f"{eo.theory.critical_ns(1):.6f}")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
