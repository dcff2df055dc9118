"""The figure that the four scripts on return distributions share."""

from typing import Any

from study import Study

import eo_solver as eo

RATES = (0, 0.001, 0.002, 0.004, 0.01)
Games = dict[str, tuple[eo.Model, dict[str, Any]]]


def online_games(ns: float) -> Games:
    games: Games = {rf"$\lambda = {lam}$": (eo.GCMG(ns, 1, 0.01, lam), {}) for lam in RATES}
    # The captions' burn-in of 200 P leaves part of the start-up oscillation in the data.
    games[r"$\lambda = 0$, after $10^4 P$"] = (eo.GCMG(ns, 1, 0.01), {"burn_in": 200_000})
    return games


def draw_tails(study: Study, title: str, games: Games) -> None:
    """P = 20: 100 samples of 10⁶ steps after 200 P, as in the paper's captions."""
    axes = {"xlabel": "$|A|$", "ylabel": "$P(|A|)$", "xscale": "log", "yscale": "log"}
    fig, (ax,) = eo.plots.figure(axes | {"title": title})
    for style, (label, (model, options)) in enumerate(games.items()):
        size = {"patterns": 20, "samples": study.size(100, 2), "burn_in": 4000} | options
        run = study.simulate(model, steps=size["burn_in"] + study.size(10**6, 3000), **size)
        eo.plots.points(ax, *run.return_distribution, style=style, label=label, linestyle="-")
        measured = {name: run.summary()[name] for name in ("sigma2", "kurtosis")}
        study.report(label, **measured, tail=run.tail(), clustering=run.clustering())
    ax.set_ylim(1e-9, 2)
    study.save(fig)
