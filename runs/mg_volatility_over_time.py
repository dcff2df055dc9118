"""Figure 12 (s2t): one standard game from unbiased and biased scores."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    fig, (ax,) = eo.plots.figure({"xlabel": "$t$", "ylabel": r"$\sigma^2/N$", "yscale": "log"})
    size = {"patterns": 100, "steps": study.size(30_000, 3000), "samples": 1}
    for style, (lam, y0) in enumerate(((0, 0), (0, 30), (0.1, 30))):
        run = study.simulate(eo.MG(0.1, lam, y0), **size)
        starts = range(0, run.steps, 1000)
        means = [run.average("sigma2", start, start + 999).mean for start in starts]
        label = rf"$\lambda = {lam}$, $y_0 = {y0}$"
        eo.plots.points(
            ax, [t + 500 for t in starts], means, style=style, label=label, linestyle="-"
        )
        study.report(f"lambda = {lam}, y0 = {y0}", sigma2=run.summary()["sigma2"])
    study.save(fig)


if __name__ == "__main__":
    main(draw)
