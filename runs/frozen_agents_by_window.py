"""Does any agent stay frozen at λ > 0? The three engines, against the window and n_s."""

import numpy as np
from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {
        "xlabel": "window, in batch steps or $P$ on-line steps",
        "xscale": "log",
        "ylim": (-0.03, 1),
    }
    axes["ylabel"] = r"$\phi_0 + \phi_1$"
    cases = [(lam, mode) for lam in (0.01, 0.1) for mode in ("on-line", "batch")]
    fig, panels = eo.plots.figure(
        *(axes | {"title": rf"{mode}, $\lambda = {lam}$"} for lam, mode in cases)
    )
    start, longest, P = study.size(500, 10), study.size(50_000, 30), study.size(200, 10)
    for ax, (lam, mode) in zip(panels, cases, strict=True):
        for style, ns in enumerate(study.size((1, 2, 4, 8), (2,))):
            model, unit = eo.GCMG(ns, epsilon=0.05, lam=lam), 1 if mode == "batch" else P
            times = {"burn_in": start * unit, "steps": (start + longest) * unit}
            run = study.simulate(model, mode=mode.replace("-", ""), patterns=P, samples=8, **times)
            never, always = run.never_active, run.always_active
            frozen = (never.mean + always.mean, np.hypot(never.stderr, always.stderr))
            eo.plots.curve(ax, never.x / unit - start, *frozen, style=style, label=f"$n_s = {ns}$")
            study.report(
                f"{mode}, lambda = {lam}, ns = {ns}",
                phi0=run.summary()["phi0"],
                phi1=run.summary()["phi1"],
            )
            if mode == "batch":
                solved = study.solve(model, copies=study.size(80_000, 2000), steps=2 * start)
                lengths = np.geomspace(2, start, 6).round()
                windows = [solved.summary((start + 1, start + length)) for length in lengths]
                eo.plots.points(
                    ax, lengths, [w["phi0"].mean + w["phi1"].mean for w in windows], style=style
                )
                study.report(
                    f"solver, lambda = {lam}, ns = {ns}",
                    phi0=windows[-1]["phi0"],
                    phi1=windows[-1]["phi1"],
                )
        ax.set_xlim(1, longest)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
