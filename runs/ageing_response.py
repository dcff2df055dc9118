"""Response against correlation in a soft-spin glass, in equilibrium and while it ages."""

from dataclasses import dataclass

import numpy as np
from study import Study, main

import eo_solver as eo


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


def since_the_wait(run: eo.Result) -> list[list[float]]:
    """C(t, s) and χ(t, s), from the time s at which the field came on."""
    later = run.t >= run.response_from
    correlation = run.C_waiting[run.waiting_times.tolist().index(run.response_from)]
    return [correlation[later].tolist(), run.response[later].tolist()]


def draw(study: Study) -> None:
    temperatures = (3, 0.8)
    titles = (f"$T = {T}$: {'ageing' if T < 2 else 'equilibrium'}" for T in temperatures)
    labels = {"xlabel": "correlation $C(t,s)$", "ylabel": r"response $\chi(t,s)$"}
    fig, panels = eo.plots.figure(*(labels | {"title": title} for title in titles))
    for ax, T, waits in zip(panels, temperatures, ((8,), (2, 8, 32)), strict=True):
        for style, wait in enumerate(study.size(waits, (1,)), 1):
            size = {"response_from": wait, "time": study.size(12 if T < 2 else 3, 2) * wait}
            size |= {"every": 0.125, "dt": 1 / 32}
            large = {"copies": study.size(32_768, 256), "replicas": 4}
            C, chi = study.measured(since_the_wait, SoftGlass(T), **size, **large)
            eo.plots.curve(ax, C, chi, style=style, label=f"$s = {wait}$")
            study.report(f"T = {T}, s = {wait}", first_C=C[0], last_C=C[-1], last_response=chi[-1])
            if wait == study.size(8, 1):
                dense = {"method": "direct", "copies": study.size(1024, 64), "replicas": 8}
                found = np.array(study.measured(since_the_wait, SoftGlass(T), **size, **dense))
                shown = np.unique(np.geomspace(1, found.shape[1], 14).astype(int) - 1)
                eo.plots.points(ax, *found[:, shown], style=style, label=f"direct, $s = {wait}$")
        # In equilibrium T·χ = C(s,s) - C. An ageing spherical glass responds no further.
        square = 2 if T < 2 else T / (T - 1) ** 0.5
        plateau = max(2 - T, 0)
        response = (square - plateau) / T
        eo.plots.curve(ax, [square, plateau, 0], [0, response, response], label="theory", zorder=0)
    study.save(fig)


if __name__ == "__main__":
    main(draw)
