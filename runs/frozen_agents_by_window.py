"""Does any agent stay frozen at λ > 0? φ₀ against the window, at N = ∞ and in direct games."""

import numpy as np
from study import Study, main

import eo_solver as eo


def never_active(study: Study, model: eo.GCMG, mode: str) -> list:
    """(length, φ₀, error). Windows end on 16 marks, so each run covers a factor of about ten."""
    lengths = [1024, 8192, 2**17] if mode == "batch" else [1024, 4096]
    size = {"copies": study.size(2**14 if mode == "batch" else 2**12, 256), "mode": mode}
    rows = []
    for steps in study.size(lengths, [16]):
        mark = steps // 16
        start = mark * (8 if steps <= 1024 else 1)
        windows = [
            (start + 1, start + k * mark) for k in (1, 2, 4, 8, 15) if start + k * mark <= steps
        ]
        replicas = 2 if steps > 1024 else 4
        run = study.solve(model, windows, method="spectral", steps=steps, replicas=replicas, **size)
        for (first, last), each in zip(windows, run.windows, strict=True):
            rows.append((last - first + 1, each["phi0"]["mean"], each["phi0"]["stderr"]))
        study.report(f"{mode}, {model}, window of {rows[-1][0]}", phi0=run["phi0"])
    return rows


def draw(study: Study) -> None:
    axes = {"xlabel": "window, in batch steps or $P$ on-line steps", "ylabel": r"$\phi_0$"}
    axes |= {"xscale": "log", "xlim": (1, 2e5), "ylim": (-0.03, 1)}
    cases = [(lam, mode) for lam in (0.01, 0.1) for mode in ("online", "batch")]
    fig, panels = eo.plots.figure(
        *(axes | {"title": rf"{mode}, $\lambda = {lam}$"} for lam, mode in cases)
    )
    start, longest, P = study.size(500, 10), study.size(100_000, 30), study.size(200, 10)
    for ax, (lam, mode) in zip(panels, cases, strict=True):
        for style, ns in enumerate(study.size((1, 2, 4, 8), (2,))):
            model, unit = eo.GCMG(ns, epsilon=0.05, lam=lam), 1 if mode == "batch" else P
            times = {"burn_in": start * unit, "steps": (start + longest) * unit}
            game = study.simulate(model, mode=mode, patterns=P, samples=4, **times)
            t, *values = game.never_active
            eo.plots.curve(ax, t / unit - start, *values, style=style)
            study.report(f"{mode}, {model}, game", phi0=game.summary()["phi0"])
            label = f"$n_s = {ns}$" if ax is panels[0] else ""
            rows = never_active(study, model, mode)
            eo.plots.points(ax, *np.transpose(rows), style=style, label=label)
    fig.legend(loc="outside upper center", ncols=4, frameon=False)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
