"""Figure 11 (eo-neps): the solver's σ²(t) as lines, and the direct batch game as markers."""

import numpy as np
from study import Study, main

import eo_solver as eo

RATES = (0, 0.01, 0.1, 0.5)


def draw(study: Study) -> None:
    axes = {
        "xlabel": "$t$",
        "ylabel": r"$\sigma^2$",
        "xscale": "log",
        "yscale": "log",
        "ylim": (0.15, 30),
    }
    fig, panels = eo.plots.figure(*(axes | {"title": rf"$\lambda = {lam}$"} for lam in RATES))
    steps = study.size(400, 12)
    marked = np.unique(np.geomspace(1, steps, 13).round().astype(int))
    for ax, lam in zip(panels, RATES, strict=True):
        for style, ns in enumerate(study.size((0.1, 1, 2, 4, 8), (1, 4))):
            model = eo.GCMG(ns, lam=lam)
            solved = study.solve(model, copies=study.size(250_000, 2000), steps=steps)
            patterns = 10 * round(study.size(300, 5) / ns**0.5)
            game = study.simulate(model, mode="batch", patterns=patterns, steps=steps)
            line = {"style": style, "linestyle": "-", "linewidth": 0.8}
            eo.plots.curve(ax, solved.t[1:], solved.sigma2[1:], solved.sigma2_err[1:], **line)
            values, label = (game.sigma2[marked], game.sigma2_err[marked]), f"$n_s = {ns}$"
            eo.plots.points(ax, marked, *values, style=style, label=label if lam == 0 else "")
            found = {"solver": solved["sigma2"], "game": game.summary()["sigma2"]}
            study.report(f"lambda = {lam}, ns = {ns}", **found, drifting=solved.info["drifting"])
    fig.legend(loc="outside upper center", ncols=5, frameon=False)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
