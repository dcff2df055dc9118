"""Figure 2 (P(A)corr): the autocorrelation of |A| in on-line games, as λ grows."""

from study import Study, main
from tails import RATES

import eo_solver as eo


def draw(study: Study) -> None:
    many = study.size(16, 2)
    axes = {"xlabel": r"lag $\tau$", "ylabel": "autocorrelation of $|A|$", "xlim": (1, 1000)}
    logs = {"xscale": "log", "yscale": "log", "ylim": (1e-3, 1)}
    titles = ("one game", f"mean of {many} games")
    fig, panels = eo.plots.figure(*(axes | {"title": t} | s for t in titles for s in (logs, {})))
    size = {"patterns": 20, "burn_in": 4000, "steps": 4000 + study.size(10**7, 30_000)}
    for samples, (log, linear) in zip((1, many), (panels[:2], panels[2:]), strict=True):
        for style, lam in enumerate(RATES):
            run = study.simulate(eo.GCMG(20, epsilon=0.01, lam=lam), samples=samples, **size)
            eo.plots.curve(log, *run.autocorrelation, style=style)
            eo.plots.curve(linear, *run.autocorrelation, style=style, label=rf"$\lambda = {lam}$")
            lowest = f"{run.autocorrelation.mean.min():.3f}"
            study.report(f"{samples} x lambda = {lam}", clustering=run.clustering(), lowest=lowest)
        linear.axhline(0, color="grey", linewidth=0.5)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
