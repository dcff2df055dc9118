"""Figure 1 (fig:At): one game from biased scores, with infinite and finite memory."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": "$t$", "ylabel": "$A(t)$", "ylim": (-900, 900), "xmargin": 0}
    fig, panels = eo.plots.figure(*(axes | {"title": rf"$\lambda = {lam}$"} for lam in (0, 0.003)))
    steps = study.size(60_000, 2000)
    size = {"patterns": 25, "steps": steps, "burn_in": steps // 2, "samples": 1, "series": True}
    for style, (ax, lam) in enumerate(zip(panels, (0, 0.003), strict=True)):
        run = study.simulate(eo.GCMG(40, epsilon=0.01, lam=lam), y0_spread=100, **size)
        line = {"style": style, "linestyle": "-", "linewidth": 0.2, "rasterized": True}
        ax.set_yscale("symlog", linthresh=10)
        eo.plots.curve(ax, range(steps + 1), run.returns[0], **line)
        ax.locator_params(axis="x", nbins=4)
        summary = run.summary()
        study.report(f"lambda = {lam}", sigma2=summary["sigma2"], kurtosis=summary["kurtosis"])
    study.save(fig)


if __name__ == "__main__":
    main(draw)
