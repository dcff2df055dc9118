"""Does decision noise or impact correction remove the oscillation at n_s = 20 and ε = 0.01?"""

import numpy as np
from study import Study, main

import eo_solver as eo

VALUES = {
    "temperature": (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 2, 5, 20),
    "impact": (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1),
}


def draw(study: Study) -> None:
    axes = {"ylabel": r"$\sigma^2$", "yscale": "log"}
    fig, panels = eo.plots.figure(
        axes | {"xlabel": "temperature $T$"}, axes | {"xlabel": r"impact correction $\eta$"}
    )
    panels[0].set_xscale("symlog", linthresh=0.5)
    panels[0].set_xticks([0, 0.2, 0.5, 1, 2, 5, 20], ["0", "0.2", "0.5", "1", "2", "5", "20"])
    for ax, (name, values) in zip(panels, VALUES.items(), strict=True):
        values = study.size(values, values[:2])
        ax.axhline(11, color="0.6", linewidth=0.8)
        for style, lam in enumerate(study.size((0.004, 0.01, 0.1), (0.1,))):
            solved, played, steps = [], [], max(200, round(study.size(12, 1) / lam))
            for value in values:
                model = eo.GCMG(20, 1, 0.01, lam, **{name: value})
                size = {"copies": study.size(2**15, 512), "replicas": 2, "steps": steps}
                solved.append(study.solve(model, method="spectral", **size)["sigma2"])
                game = study.averages(model, mode="batch", patterns=100, steps=steps, samples=4)
                played.append(game["sigma2"])
                where = f"lambda = {lam}, {name} = {value}"
                study.report(where, solver=solved[-1], game=played[-1])
            label = rf"$\lambda = {lam}$"
            eo.plots.curve(ax, values, *np.transpose(solved), style=style, label=label)
            eo.plots.points(ax, values, *np.transpose(played), style=style)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
