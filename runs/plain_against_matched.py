"""The paper's estimator drifts away from the direct game, and the matched one does not."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": "$t$", "ylabel": r"$\sigma^2$", "xmargin": 0}
    fig, panels = eo.plots.figure(
        axes | {"title": "$n_s = 4$", "ylim": (0.28, 0.42)},
        axes | {"title": "$n_s = 8$", "ylim": (0.4, 0.64)},
    )
    steps = study.size(1000, 20)
    for ax, ns in zip(panels, (4, 8), strict=True):
        model, size = eo.GCMG(ns, lam=0.01), {"copies": study.size(120_000, 2000), "steps": steps}
        runs = {name: study.solve(model, estimator=name, **size) for name in ("matched", "plain")}
        for style, (name, run) in enumerate(runs.items()):
            eo.plots.curve(
                ax, run.t, run.sigma2, run.sigma2_err, style=style, label=name, linewidth=0.6
            )
        game = study.simulate(model, mode="batch", patterns=study.size(2000, 20), steps=steps)
        t = slice(steps // 20, None, steps // 10)
        eo.plots.points(
            ax, game.t[t], game.sigma2[t], game.sigma2_err[t], style=2, label="direct game"
        )
        found = {**runs, "game": game.summary()}
        study.report(f"ns = {ns}", **{k: each["sigma2"] for k, each in found.items()})
    study.save(fig)


if __name__ == "__main__":
    main(draw)
