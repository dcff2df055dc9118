"""The stationary σ², H and φ of the batch game over n_s and λ, with spot checks by simulation."""

import numpy as np
from study import Study, main

import eo_solver as eo

NAMES = {"sigma2": r"$\sigma^2$", "H": "$H$", "phi": r"$\phi$"}


def draw(study: Study) -> None:
    axes = [
        {"xlabel": "$n_s$", "xscale": "log", "ylabel": label, "title": rf"$\epsilon = {epsilon}$"}
        | {"yscale": "linear" if name == "phi" else "log"}
        for name, label in NAMES.items()
        for epsilon in (-0.1, 0.1)
    ]
    fig, panels = eo.plots.figure(*axes)
    grid = study.size((0.5, 1, 2, 3, 4, 6, 8), (1, 2))
    for column, epsilon in zip((panels[::2], panels[1::2]), (-0.1, 0.1), strict=True):
        for style, lam in enumerate(study.size((0.01, 0.03, 0.1, 0.3, 1), (1,))):
            solved = []
            for ns in grid:
                model, copies = (
                    eo.GCMG(ns, epsilon=epsilon, lam=lam),
                    study.size(25_000, 500) * max(ns, 2),
                )
                result = study.solve(
                    model, copies=copies, steps=study.size(200, 20), until_stationary=True
                )
                solved.append(summary := result.summary())
                where = f"epsilon = {epsilon}, lambda = {lam}, ns = {ns}"
                status = {key: summary.info[key] for key in ("steps", "stationary")}
                study.report(where, **{name: summary[name] for name in NAMES}, **status)
                if ns in (2, 8):
                    size = {"patterns": study.size(1000, 20), "steps": result.steps}
                    game = study.simulate(model, mode="batch", **size).summary()
                    study.report(f"{where}, game", **{name: game[name] for name in NAMES})
                    for ax, name in zip(column, NAMES, strict=True):
                        ax.errorbar(1.06 * ns, *game[name], fmt="x", color="0.4", markersize=4)
            for ax, name in zip(column, NAMES, strict=True):
                label = rf"$\lambda = {lam}$" if ax is panels[0] else ""
                values = np.transpose([summary[name] for summary in solved])
                eo.plots.points(ax, grid, *values, style=style, label=label, linestyle="-")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
