"""Figure 13 (s2alpha): the volatility of the standard game against α."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {
        "xlabel": r"$\alpha = P/N$",
        "ylabel": r"$\sigma^2/N$",
        "xscale": "log",
        "yscale": "log",
    }
    fig, (ax,) = eo.plots.figure(axes)
    alphas = 128 / np.geomspace(2048, 16, study.size(15, 3)).round()
    size = {"patterns": 128, "steps": study.size(128_000, 500), "samples": study.size(24, 2)}
    for style, (lam, y0) in enumerate(((0, 0), (0.1, 0), (0.2, 0), (0.2, 30))):
        values = [study.simulate(eo.MG(a, lam, y0), **size).summary()["sigma2"] for a in alphas]
        label = rf"$\lambda = {lam}$, $y_0 = {y0}$"
        eo.plots.points(ax, alphas, *np.transpose(values), style=style, label=label)
        study.report(
            f"lambda = {lam}, y0 = {y0}",
            **{f"{a:.3g}": v for a, v in zip(alphas, values, strict=True)},
        )
    ergodic = np.geomspace(eo.theory.critical_alpha() + 1e-6, 8)
    theory = [eo.theory.stationary(eo.MG(alpha)).sigma2_online for alpha in ergodic]
    eo.plots.curve(ax, ergodic, theory, label=r"theory, $\lambda = 0$")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
