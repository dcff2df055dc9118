"""The stationary on-line game over n_s and λ, and over the interval, beside direct games."""

import numpy as np
from study import Study, main

import eo_solver as eo

NAMES = {"sigma2": r"$\sigma^2$", "H": "$H$", "phi": r"$\phi$"}
STEPS = {0.01: 1280, 0.03: 512, 0.1: 384, 0.3: 256, 1: 256}


def both(study: Study, model: eo.GCMG, interval: float | None = None) -> tuple:
    """The solver and 8 games of P = 800, over the last half."""
    steps, P = study.size(STEPS[model.lam], 4), study.size(800, 100)
    size = {"copies": study.size(2**14, 256), "replicas": 4}
    solved = study.solve(
        model, [(steps // 2 + 1, steps)], mode="online", interval=interval, steps=steps, **size
    )
    times = {"steps": steps * P - 1, "burn_in": steps * P // 2 - 1}
    every = round(interval * P) if interval else 1
    game = study.averages(model, patterns=P, update_every=every, samples=8, **times)
    where = f"lambda = {model.lam}, ns = {model.ns}, interval = {interval}"
    for label, run in (("solver", solved), ("game", game)):
        study.report(f"{where}, {label}", **{name: run[name] for name in NAMES})
    return solved, game


def show(ax, x, pairs, name: str, **look) -> None:
    solved, played = (np.transpose([pair[k][name] for pair in pairs]) for k in (0, 1))
    eo.plots.curve(ax, x, *solved, style=look["style"], linestyle="-", linewidth=0.8)
    eo.plots.points(ax, x, *played, **look)


def draw(study: Study) -> None:
    axes = [
        {"xlabel": "$n_s$", "xscale": "log", "ylabel": label}
        | {"yscale": "linear" if name == "phi" else "log"}
        for name, label in NAMES.items()
    ]
    last = {"xlabel": r"interval $\theta$", "ylabel": NAMES["sigma2"], "title": "$n_s = 4$"}
    fig, (*panels, by_interval) = eo.plots.figure(*axes, last)
    grid = study.size((0.5, 1, 2, 4, 8), (1, 2))
    intervals = study.size((None, 0.05, 0.1, 0.25), (None, 0.1))
    for style, lam in enumerate(study.size(STEPS, (0.1,))):
        pairs = [both(study, eo.GCMG(ns, lam=lam)) for ns in grid]
        for ax, name in zip(panels, NAMES, strict=True):
            label = rf"$\lambda = {lam}$" if name == "sigma2" else ""
            show(ax, grid, pairs, name, style=style, label=label)
        if lam <= 0.1:
            pairs = [both(study, eo.GCMG(4, lam=lam), each) for each in intervals]
            show(by_interval, [each or 0 for each in intervals], pairs, "sigma2", style=style)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
