"""Figure 6 (fig:finmempattern): which pattern carries the large returns, over time."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    fig, (ax,) = eo.plots.figure({"xlabel": "$t$", "ylabel": "$A(t)$", "xmargin": 0})
    size = {"patterns": 20, "steps": study.size(150_000, 9000), "samples": 1, "series": True}
    size["burn_in"] = size["steps"] // 3
    run = study.simulate(eo.GCMG(40, epsilon=0.01, lam=0.001), **size)
    t = np.arange(run.burn_in + 1, run.steps + 1)
    A, mu = run.returns[0, t], run.histories[0, t]
    shares = np.bincount(mu, A**2.0) / np.sum(A**2.0)
    ax.plot(t, A, ".", color="0.7", markersize=1, rasterized=True, label="all patterns")
    for style, pattern in enumerate(np.argsort(-shares)[:4]):
        at = (mu == pattern) & (np.abs(A) > 15)
        eo.plots.points(ax, t[at], A[at], style=style, label=rf"$\mu = {pattern}$", markersize=3)
        study.report(f"pattern {pattern}", share_of_variance=f"{shares[pattern]:.2f}")
    fig.legend(
        loc="outside upper center", ncols=5, frameon=False, fontsize="small", columnspacing=0.5
    )
    study.save(fig)


if __name__ == "__main__":
    main(draw)
