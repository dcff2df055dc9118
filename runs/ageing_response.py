"""Response against correlation in a soft-spin glass, in equilibrium and while it ages."""

from dataclasses import dataclass

import numpy as np
from study import Study, main

import eo_solver as eo

WAITS = (2, 8, 32)


@dataclass(frozen=True)
class SoftGlass(eo.Flow):
    """dx = (h - ⟨x²⟩·x) dt + √(2T) dW, with symmetric couplings: the soft spherical spin glass.

    Below T = 2 it ages with ⟨x²⟩ = 2, and the correlation has a plateau at q = 2 - T.
    """

    temperature: float

    def couplings(self):
        return eo.Gaussian(1, symmetry=1)

    def start(self, random, copies):
        return random.standard_normal(copies)

    def drift(self, x, h):
        return h - (x * x).mean() * x

    def noise(self, x):
        return (2 * self.temperature) ** 0.5

    def observe(self, x, h):
        return {"square": (x * x).mean()}


def curves(run: eo.Result) -> list[list[list[float]]]:
    """For each of the `WAITS` that the run has passed: C(t, s), χ(t, s) and their errors."""
    C, chi = run.two_time_correlation(), run.two_time_response(integrated=True)
    arrays = np.array([C.mean, chi.mean, C.stderr, chi.stderr])
    records = [round(wait / run.every) for wait in WAITS if wait < run.steps]
    return [arrays[:, s : 12 * s + 1, s].tolist() for s in records]


def draw(study: Study) -> None:
    temperatures = (3, 0.8)
    titles = (f"$T = {T}$: {'ageing' if T < 2 else 'equilibrium'}" for T in temperatures)
    labels = {"xlabel": "correlation $C(t,s)$", "ylabel": r"response $\chi(t,s)$"}
    fig, panels = eo.plots.figure(*(labels | {"title": title} for title in titles))
    for ax, T, time in zip(panels, temperatures, (16, 192), strict=True):
        size = {"time": study.size(time, 3), "every": 0.25, "response_from": "all"}
        size["dt"] = 1 / 32 if T < 2 else 1 / 128
        size |= {"copies": study.size(32_768, 256), "keep": 16_384, "controls": False}
        found = study.measured(curves, SoftGlass(T), **size)
        for style, (wait, each) in enumerate(zip(WAITS, found, strict=False), 1):
            C, chi, C_error, error = np.array(each)
            shown = np.unique(np.geomspace(1, len(C), 14).astype(int) - 1)
            look = {"style": style, "label": f"$s = {wait}$", "xerr": C_error[shown]}
            eo.plots.points(ax, C[shown], chi[shown], error[shown], **look)
            study.report(f"T = {T}, s = {wait}", first_C=C[0], last_C=C[-1], last_response=chi[-1])
        # In equilibrium T·χ = C(s,s) - C. An ageing spherical glass responds no further.
        square = 2 if T < 2 else T / (T - 1) ** 0.5
        plateau = max(2 - T, 0)
        response = (square - plateau) / T
        eo.plots.curve(ax, [square, plateau, 0], [0, response, response], label="theory", zorder=0)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
