"""Figure 14 (s2Hlambda): σ² and H of one standard game, up to λ near 2P."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {
        "xlabel": r"$\lambda$",
        "ylabel": r"$\sigma^2/N$, $H/N$",
        "xscale": "log",
        "yscale": "log",
    }
    alphas, patterns = (0.1, 1), 64
    fig, panels = eo.plots.figure(*(axes | {"title": rf"$\alpha = {alpha}$"} for alpha in alphas))
    rates = [*np.geomspace(0.001, patterns, study.size(22, 2)), 80, 100, 115, 124, 127]
    size = {"patterns": patterns, "steps": study.size(2_000_000, 500), "samples": 1}
    for ax, alpha in zip(panels, alphas, strict=True):
        runs = [
            study.simulate(eo.MG(alpha, lam), burn_in=size["steps"] // 4, **size).summary()
            for lam in rates
        ]
        for style, (name, label) in enumerate((("sigma2", r"$\sigma^2/N$"), ("H", "$H/N$"))):
            values = [run[name].mean for run in runs]
            eo.plots.points(ax, rates, values, style=style, label=label, linestyle="-")
            study.report(
                f"alpha = {alpha}, {name}",
                **{f"{x:.3g}": f"{y:.3g}" for x, y in zip(rates, values, strict=True)},
            )
        ax.axvline(patterns, color="grey", linestyle="--", linewidth=0.6)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
