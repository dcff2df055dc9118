"""The two stationary states at n_s = 20 and ε = 0.01, beside games of the paper's P = 20."""

import numpy as np
from study import Study, main

import eo_solver as eo

RATES = (0.001, 0.002, 0.0025, 0.003, 0.0035, 0.004, 0.0045, 0.005, 0.006, 0.01)


def draw(study: Study) -> None:
    axes = {"xlabel": r"$\lambda$", "ylabel": r"$\sigma^2$", "xscale": "log", "yscale": "log"}
    fig, panels = eo.plots.figure(axes | {"title": "batch"}, axes | {"title": "on-line"})
    rates = study.size(RATES, RATES[::9])
    for ax, mode in zip(panels, ("batch", "online"), strict=True):
        size = {"copies": study.size(2**16, 512), "replicas": 2}
        unit, deepest, lifetimes = 1, -1, 20
        if mode == "online":  # An on-line score is N/P times a batch one.
            size = {"copies": study.size(2**13, 512), "replicas": 2, "interval": 0.025}
            rates = study.size(RATES[3:], rates)
            unit, deepest, lifetimes = 20, -21, 10
        for style, y0 in enumerate((0, deepest), 1):
            solved, played = [], []
            for lam in rates:
                model = eo.GCMG(20, 1, 0.01, lam, y0)
                steps = round(study.size(lifetimes, 0.02) / lam)
                run = study.solve(model, method="spectral", mode=mode, steps=steps, **size)
                times = {"steps": steps * unit, "burn_in": 3 * steps * unit // 4}
                game = study.averages(model, mode=mode, patterns=20, samples=48, **times)
                solved.append(run["sigma2"])
                played.append(game["sigma2"])
                study.report(
                    f"{mode}, y0 = {y0}, lambda = {lam}", solver=solved[-1], game=played[-1]
                )
            look = {"style": style, "label": rf"$N = \infty$, $y_0 = {y0}$"}
            eo.plots.curve(ax, rates, np.transpose(solved)[0], marker=".", **look)
            eo.plots.points(ax, rates, *np.transpose(played), style=style, label="$P = 20$")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
