"""The stationary batch game over n_s and λ by the spectral method, spot-checked by the other."""

import numpy as np
from study import Study, main

import eo_solver as eo

NAMES = {"sigma2": r"$\sigma^2$", "H": "$H$", "phi": r"$\phi$"}
COLUMNS = "epsilon,lambda,ns,sigma2,sigma2_err,H,H_err,phi,phi_err,steps"


def draw(study: Study) -> None:
    axes = [
        {"xlabel": "$n_s$", "xscale": "log", "ylabel": label, "title": rf"$\epsilon = {epsilon}$"}
        | {"yscale": "linear" if name == "phi" else "log"}
        for name, label in NAMES.items()
        for epsilon in (-0.1, 0.1)
    ]
    fig, panels = eo.plots.figure(*axes)
    grid, rows = study.size((0.5, 1, 2, 3, 4, 8), (1, 2)), []
    size = {"copies": study.size(None, 512), "steps": 200, "replicas": 8, "until_stationary": True}
    for column, epsilon in zip((panels[::2], panels[1::2]), (-0.1, 0.1), strict=True):
        for style, lam in enumerate(study.size((0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1), (1,))):
            models = [eo.GCMG(ns, epsilon=epsilon, lam=lam) for ns in grid]
            solved = [study.solve(model, method="spectral", **size) for model in models]
            for model, run in zip(models, solved, strict=True):
                where = f"epsilon = {epsilon}, lambda = {lam}, ns = {model.ns}"
                steps, values = run.info["steps"], {name: run[name] for name in NAMES}
                study.report(where, **values, steps=steps, stationary=run.info["stationary"])
                rows.append([epsilon, lam, model.ns, *np.ravel(list(values.values())), steps])
                if model.ns in (2, 8) and steps <= 1200 and epsilon < 0:
                    copies = study.size(12_500, 2000) * model.ns
                    spot = study.solve(model, [run.info["window"]], copies=copies, steps=steps)
                    study.report(f"{where}, eo", **{name: spot[name] for name in NAMES})
                    for ax, name in zip(column, NAMES, strict=True):
                        ax.errorbar(model.ns, *spot[name], fmt="x", color="0.4", markersize=8)
            for ax, name in zip(column, NAMES, strict=True):
                label = rf"$\lambda = {lam}$" if ax is panels[0] else ""
                values = np.transpose([run[name] for run in solved])
                eo.plots.points(ax, grid, *values, style=style, label=label, linestyle="-")
    study.save(fig)
    np.savetxt(f"{study.stem}.csv", rows, "%.5g", ",", header=COLUMNS, comments="")


if __name__ == "__main__":
    main(draw)
