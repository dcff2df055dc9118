"""Where the batch game at ε = 0.01 is quiet, where it oscillates, and where it can do both."""

import math

import numpy as np
from study import Study, main

import eo_solver as eo

STARTS = {0: "from $y_0 = 0$", -1: "from $y_0 = -1$"}


def oscillates(study: Study, model: eo.GCMG, lifetimes: float, size: dict) -> bool:
    """Whether about half the systems, or more, end up more volatile than coin tossers."""
    steps = math.ceil(study.size(lifetimes, 0.1) / model.lam)
    if "copies" in size:
        count = 2 if size["copies"] >= 2**14 else 8
        run = study.solve(model, method="spectral", steps=steps, replicas=count, **size)
    else:
        count = 16 if size["patterns"] < 100 else 4
        run = study.averages(model, mode="batch", steps=steps, samples=count, **size)
    mean, error = run["sigma2"]
    return mean > model.np + model.ns / 2 and error * math.sqrt(count - 1) < 1.3 * mean


def edges(study: Study, ns: float, lifetimes: float = 20, **size: int) -> list[float]:
    """For each start, the λ above which it oscillates after that many memory times, to ±2%."""
    found = []
    for y0 in STARTS:
        low, high = 0.001, 0.012
        for _ in range(study.size(6, 1)):
            lam = float(f"{math.sqrt(low * high):.4g}")
            above = oscillates(study, eo.GCMG(ns, 1, 0.01, lam, y0), lifetimes, size)
            low, high = (low, lam) if above else (lam, high)
        found.append(math.sqrt(low * high))
    study.report(f"ns = {ns}, {lifetimes}/lambda steps, {size}", edges=np.round(found, 5))
    return found


def mark(ax, x, found, label: str = "", **look) -> None:
    for style, (start, values) in enumerate(zip(STARTS.values(), np.transpose(found), strict=True)):
        eo.plots.points(ax, x, values, style=style + 1, label=f"{start}{label}", **look)


def draw(study: Study) -> None:
    axes = {"ylabel": r"$\lambda$", "xscale": "log", "yscale": "log", "ylim": (0.001, 0.012)}
    fig, (infinite, finite, by_size, by_length) = eo.plots.figure(
        axes | {"xlabel": "$n_s$", "title": r"$N = \infty$", "xlim": (8, 40)},
        axes | {"xlabel": "$n_s$", "title": "direct games, $P = 20$", "xlim": (8, 40)},
        axes | {"xlabel": "$P$", "title": "$n_s = 20$"},
        axes | {"xlabel": r"steps $\times\ \lambda$", "title": "$n_s = 20$"},
    )
    grid = study.size((8, 10, 12, 14, 17, 20, 28, 40), (8, 40))
    for ax, size in ((infinite, {"copies": study.size(2**16, 512)}), (finite, {"patterns": 20})):
        found = [edges(study, ns, **size) for ns in grid]
        mark(ax, grid, found, linestyle="-")
        ax.fill_between(grid, *np.transpose(found), color="0.85")
        ax.set_xticks([8, 10, 15, 20, 30, 40], ["8", "10", "15", "20", "30", "40"])
        ax.set_xticks([], minor=True)
        ax.text(9, 0.003, "quiet")
        ax.text(20, 0.008, "oscillating")
    infinite.text(28, 0.0028, "both")

    copies, played = 2 ** np.array(study.size((10, 12, 14, 16, 18), (9,))), (20, 80, 320)
    played = study.size(played, played[:1])
    mark(by_size, copies / 20, [edges(study, 20, copies=int(M)) for M in copies], linestyle="-")
    found = [edges(study, 20, patterns=P) for P in played]
    mark(by_size, played, found, ", direct", marker="x", markersize=6)
    lengths = study.size((10, 20, 60, 180), (10,))
    found = [edges(study, 20, each, copies=study.size(2**14, 512)) for each in lengths]
    mark(by_length, lengths, found, linestyle="-")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
