"""Figure 10 (nomorephi1): the agents who have not switched since t = 1000, on-line."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": "$t$", "xscale": "log"}
    fig, (always, never) = eo.plots.figure(
        axes | {"ylabel": r"$\phi_1$"}, axes | {"ylabel": r"$\phi_0$"}
    )
    size = {
        "patterns": 100,
        "burn_in": 1000,
        "steps": study.size(10**7, 5000),
        "samples": study.size(16, 2),
    }
    for style, lam in enumerate((0, 0.01, 0.1)):
        run = study.simulate(eo.GCMG(4, epsilon=0.05, lam=lam), **size)
        eo.plots.curve(always, *run.always_active, style=style, label=rf"$\lambda = {lam}$")
        eo.plots.curve(never, *run.never_active, style=style)
        study.report(f"lambda = {lam}", phi0=run.summary()["phi0"], phi1=run.summary()["phi1"])
    study.save(fig)


if __name__ == "__main__":
    main(draw)
