"""Figure 8 (uno): the λ = 0 theory against the batch game, over n_s."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": "$n_s$", "xscale": "log", "yscale": "log"}
    fig, panels = eo.plots.figure(
        axes | {"ylabel": r"$n_\mathrm{act}$"}, axes | {"ylabel": r"$\sigma^2$"}
    )
    critical = eo.theory.critical_ns()
    size = {
        "patterns": study.size(400, 20),
        "steps": study.size(8000, 40),
        "samples": study.size(12, 2),
    }
    for style, epsilon in enumerate((0.1, 0, -0.1)):
        grid = np.geomspace(0.2, 12 if epsilon else critical - 1e-6, study.size(80, 5))
        states = [eo.theory.stationary(eo.GCMG(ns, epsilon=epsilon)) for ns in grid]
        eo.plots.curve(panels[0], grid, grid * [state.phi for state in states], style=style)
        eo.plots.curve(
            panels[1], grid, [state.sigma2_batch_approx for state in states], style=style
        )
        played = study.size((0.25, 0.5, 1, 2, 3, 4, 6, 10), (1, 6))
        games = [
            study.simulate(eo.GCMG(ns, epsilon=epsilon), mode="batch", **size).summary()
            for ns in played
        ]
        for ax, name in zip(panels, ("n_act", "sigma2"), strict=True):
            values = np.transpose([game[name] for game in games])
            eo.plots.points(ax, played, *values, style=style, label=rf"$\epsilon = {epsilon}$")
            ax.axvline(critical, color="grey", linestyle="--", linewidth=0.6)
        for ns, game in zip(played, games, strict=True):
            study.report(
                f"epsilon = {epsilon}, ns = {ns}", n_act=game["n_act"], sigma2=game["sigma2"]
            )
    study.save(fig)


if __name__ == "__main__":
    main(draw)
