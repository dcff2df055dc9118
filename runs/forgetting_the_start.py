"""Does the stationary state forget the initial scores? At ε = 0, n_s = 8, λ = 0 it does not."""

from study import Study, main

import eo_solver as eo


def draw(study: Study) -> None:
    axes = {"xlabel": "$t$", "ylabel": r"$\sigma^2$", "yscale": "log", "xmargin": 0}
    fig, panels = eo.plots.figure(*(axes | {"title": rf"$\lambda = {lam}$"} for lam in (0, 0.03)))
    steps, patterns = study.size(600, 12), study.size(200, 10)
    for ax, lam in zip(panels, (0, 0.03), strict=True):
        for style, y0 in enumerate((0, 3, 10)):
            model = eo.GCMG(8, epsilon=0, lam=lam, y0=y0)
            solved = study.solve(model, copies=study.size(100_000, 2000), steps=steps)
            batch = study.simulate(model, mode="batch", patterns=5 * patterns, steps=steps)
            times = {"steps": steps * patterns, "burn_in": 3 * steps * patterns // 4}
            online = study.simulate(eo.GCMG(8, 1, 0, lam, 9 * y0), patterns=patterns, **times)
            eo.plots.curve(
                ax, solved.t, solved.sigma2, solved.sigma2_err, style=style, label=f"$y_0 = {y0}$"
            )
            found = {"solver": solved, "batch": batch.summary(), "online": online.summary()}
            study.report(
                f"lambda = {lam}, y0 = {y0}", **{k: each["sigma2"] for k, each in found.items()}
            )
    study.save(fig)


if __name__ == "__main__":
    main(draw)
