"""Figure 2 (P(A)corr): the autocorrelation of |A| in one on-line game, as λ grows."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": r"lag $\tau$", "ylabel": "autocorrelation of $|A|$"}
    fig, (log, linear) = eo.plots.figure(axes | {"xscale": "log", "yscale": "log"}, axes)
    size = {"patterns": 20, "burn_in": 4000, "steps": 4000 + study.size(10**7, 30_000)}
    for style, lam in enumerate((0, 0.001, 0.002, 0.004, 0.01)):
        run = study.simulate(eo.GCMG(20, epsilon=0.01, lam=lam), samples=1, max_lag=10**4, **size)
        eo.plots.curve(log, *run.autocorrelation, style=style)
        eo.plots.curve(linear, *run.autocorrelation, style=style, label=rf"$\lambda = {lam}$")
        lowest = f"{run.autocorrelation.mean.min():.3f}"
        study.report(f"lambda = {lam}", clustering=run.clustering(last=1000), lowest=lowest)
    log.set(xlim=(1, 1000), ylim=(1e-3, 1))
    linear.axhline(0, color="grey", linewidth=0.5)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
