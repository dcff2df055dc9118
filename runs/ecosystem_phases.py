"""The phases of the random Lotka-Volterra model, beside the theory of its fixed point."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm
from study import Study, main

import eo_solver as eo

IMMIGRATION = 1e-4
STYLES = {"fixed point": 2, "marginal": 3, "chaos": 1, "unbounded growth": 0}


def runaway_mu(sigma: float) -> float:
    """Below this μ the fixed point's mean abundance is infinite, at γ = 0.

    A species has the abundance max(0, Δ + z) in some unit, for a unit Gaussian z. Its second moment
    is 1/σ², and 1/⟨x⟩ = μ + Δ over its first.
    """

    def second_moment(delta: float) -> float:
        return (1 + delta**2) * norm.cdf(delta) + delta * norm.pdf(delta)

    delta = brentq(lambda each: second_moment(each) - sigma**-2, -9, 99)
    return -delta / (delta * norm.cdf(delta) + norm.pdf(delta))


def exponent(run: eo.Result) -> list[float]:
    """It is infinite if the abundances are on their way to infinity."""
    growing = run.abundance[-1] > 10 * run.abundance[len(run.t) // 2]
    return [math.inf, 0] if growing else [*run.summary((run.steps // 2, run.steps))["lyapunov"]]


def phase_of(exponent: float) -> str:
    if abs(exponent) < 0.01:
        return "marginal"
    return (
        "unbounded growth" if exponent == math.inf else "chaos" if exponent > 0 else "fixed point"
    )


def draw(study: Study) -> None:
    fig, (plane, cut) = eo.plots.figure(
        {"xlabel": r"competition $\mu$", "ylabel": r"spread $\sigma$", "ylim": (0, 4.1)},
        {"xlabel": r"spread $\sigma$", "ylabel": "Lyapunov exponent", "title": r"$\mu = 6$"},
    )
    size = {"copies": study.size(4096, 256), "replicas": 2, "time": study.size(200, 8)}
    size |= {"lyapunov": True}
    phases: dict[str, list[tuple[float, float]]] = {name: [] for name in STYLES}
    for mu in study.size((-1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5), (-1.5, 5.5)):
        for sigma in study.size(np.arange(0.3, 3.1, 0.3).round(1).tolist(), (0.5, 2)):
            model = eo.LotkaVolterra(mu, sigma, immigration=IMMIGRATION)
            mean, error = study.measured(exponent, model, **size) or (math.inf, 0)
            phases[phase_of(mean)].append((mu, sigma))
            study.report(
                f"mu = {model.mu}, sigma = {sigma}", lyapunov=f"{mean:.4f} +/- {error:.4f}"
            )
    for name, found in phases.items():
        eo.plots.points(plane, *np.reshape(found, (-1, 2)).T, style=STYLES[name], label=name)
    sigmas, onset = np.linspace(0.05, 3.1, 200), math.sqrt(2)
    stable, edge = sigmas <= onset, np.array([runaway_mu(each) for each in sigmas])
    eo.plots.curve(plane, edge[stable], sigmas[stable], label="theory")
    eo.plots.curve(plane, [0, 6.3], [onset, onset])
    eo.plots.curve(plane, edge[~stable], sigmas[~stable], linestyle=":", label="approximate")
    plane.set_xlim(-1.9, 6.3)
    plane.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")

    grid = study.size((0.6, 0.9, 1.2, 1.4, 1.6, 1.8, 2, 2.2), (1,))
    for style, (method, copies) in enumerate((("spectral", 16_384), ("direct", 1024))):
        own = size | {"method": method, "copies": study.size(copies, 256), "replicas": 4}
        spreads = grid[:: 1 + style]
        models = [eo.LotkaVolterra(6, sigma, immigration=IMMIGRATION) for sigma in spreads]
        found = [study.measured(exponent, model, **own) or (math.inf, 0) for model in models]
        study.report(f"mu = 6, {method}", **dict(zip(map(str, spreads), found, strict=True)))
        label = f"{method}, $M = {own['copies']}$"
        eo.plots.points(cut, spreads, *np.transpose(found), style=style, label=label)
    cut.axhline(0, color="0.6", linewidth=0.8)
    cut.axvline(onset, color="0.6", linewidth=0.8)
    cut.legend(frameon=False, fontsize="small", loc="lower right")
    study.save(fig)


if __name__ == "__main__":
    main(draw)
