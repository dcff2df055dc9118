"""The random network's largest Lyapunov exponent over its gain and symmetry."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq
from study import Study, main

import eo_solver as eo

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(160)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _correlated(function, covariance: float, variance: float) -> float:
    """⟨f(x) f(y)⟩ for two Gaussians of that variance."""
    shared = np.clip(covariance, 0, variance)
    x = np.sqrt(shared) * _NODES[:, None] + np.sqrt(variance - shared) * _NODES
    return _WEIGHTS @ (function(x) @ _WEIGHTS) ** 2


def theory(gain: float) -> float:
    """At γ = 0, after Sompolinsky, Crisanti and Sommers.

    The covariance obeys Δ″ = Δ - g²⟨tanh tanh⟩ and decays to 0. The exponent is √(1 - E) - 1, for
    the ground state E of the potential 1 - g²⟨tanh′ tanh′⟩ along that path.
    """
    if gain <= 1:
        return gain - 1

    def energy(variance: float) -> float:
        integral = np.log(np.cosh(np.sqrt(variance) * _NODES))
        return gain**2 * (_WEIGHTS @ integral**2 - (_WEIGHTS @ integral) ** 2) - variance**2 / 2

    def motion(_, y):
        return y[1], y[0] - gain**2 * _correlated(np.tanh, y[0], variance)

    variance, step = brentq(energy, 1e-3, 50), 0.1
    path = solve_ivp(motion, (0, 60), (variance, 0), t_eval=np.arange(0, 60, step), rtol=1e-8).y[0]
    path = np.minimum.accumulate(path)  # Rounding sends its tail off again.
    slopes = [_correlated(lambda x: np.cosh(x) ** -2, each, variance) for each in path]
    potential = 1 - gain**2 * np.concatenate([slopes[:0:-1], slopes])
    hopping = np.full(len(potential) - 1, -(step**-2))
    return np.sqrt(1 - eigvalsh_tridiagonal(potential + 2 / step**2, hopping)[0]) - 1


def exponent(run: eo.Result) -> list[float]:
    return [*run.summary((run.steps // 3, run.steps))["lyapunov"]]


def draw(study: Study) -> None:
    labels = {"xlabel": "gain $g$", "ylabel": "Lyapunov exponent"}
    quiet = {"title": "at rest", "xlim": (0.35, 2.1), "ylim": (-0.85, 0.02)}
    fig, panels = eo.plots.figure(
        labels | quiet, labels | {"title": "in chaos", "ylim": (-0.02, 0.4)}
    )
    size = {"replicas": 4, "time": study.size(150, 6), "lyapunov": True}
    gains = study.size((0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4), (2,))
    for style, gamma in enumerate(study.size((0, -0.5, -0.25, 0.25, 0.5), (0,))):
        models = [eo.Network(gain, gamma) for gain in gains]
        found = [
            study.measured(exponent, m, **size, copies=study.size(16_384, 256)) for m in models
        ]
        for model, values in zip(models, found, strict=True):
            study.report(f"gain = {model.gain}, gamma = {gamma}", lyapunov=eo.Estimate(*values))
        for ax, label in zip(panels, ("", rf"$\gamma = {gamma}$"), strict=True):
            eo.plots.points(ax, gains, *np.transpose(found), style=style, label=label)
        stable = np.array([0.4, 1 / (1 + gamma)])
        label = r"$g(1 + \gamma) - 1$" * (not gamma)
        eo.plots.curve(
            panels[0], stable, stable * (1 + gamma) - 1, style=style, linestyle="-", label=label
        )
        dense = {"method": "direct", "copies": study.size(2048, 64), "replicas": 2}
        direct = study.measured(exponent, eo.Network(3.5, gamma), **size | dense)
        study.report(f"gain = 3.5, gamma = {gamma}, direct", lyapunov=eo.Estimate(*direct))
        label = "direct, $g = 3.5$" * (gamma == 0.5)
        eo.plots.points(
            panels[1], 3.58 + 0.04 * style, *direct, style=style, marker="x", label=label
        )
    fine = study.size(np.linspace(1, 4, 16), [1, 2])
    exact = [theory(gain) for gain in fine]
    eo.plots.curve(panels[1], fine, exact, label=r"theory, $\gamma = 0$")
    study.report("theory", **{f"{g:.1f}": f"{x:.4f}" for g, x in zip(fine, exact, strict=True)})
    panels[1].set_xlim(0.9, 4.1)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
