"""Models as users write them."""

import contextlib
import functools
from dataclasses import dataclass
from unittest import mock

import numpy as np

import eo_solver as eo
from eo_solver._continuous.operators import spectral


def flow(base=eo.Network, **methods):
    """A user's model with those methods."""
    return type("Mine", (base,), methods)(2)


def written(couplings, start, drift, value, kind=eo.Flow, **more):
    """A model from functions. Its one series is `v`, the mean of value(x)."""
    methods = {"couplings": lambda: couplings, "start": start}
    methods["drift" if kind is eo.Flow else "update"] = drift
    methods["observe"] = lambda x, h: {"v": value(x).mean()}
    members = {name: staticmethod(each) for name, each in (methods | more).items()}
    return type("Written", (kind,), members)()


def clocked(drift, value=lambda x: x[0], **more):
    """Its second row is the time, which `drift` takes beside the first row and the field."""
    return written(
        eo.Gaussian(0.3),
        lambda random, n: np.stack([random.uniform(size=n), np.zeros(n)]),
        lambda x, h: np.stack([drift(x[0], h, x[1]), 1 + 0 * h]),
        value,
        **{"output": lambda x: x[0]} | more,
    )


@contextlib.contextmanager
def legacy_couplings():
    """New runs get the couplings that formats 3 and 4 stand for."""
    signed = spectral.terms_of

    def terms_of(couplings, copies, streams, transposed):
        return signed(couplings, copies, streams._replace(legacy=True), transposed)

    with mock.patch.object(spectral, "terms_of", terms_of):
        yield


def noisy_map(update=lambda self, x, h, random: np.tanh(h) + random.normal(size=len(x))):
    methods = {name: getattr(eo.Network, name) for name in ("start", "observe")}
    methods |= {"update": update, "couplings": lambda self: eo.Gaussian(2, 0.5)}
    return type("Mapped", (eo.Map,), methods)()


@dataclass(frozen=True)
class Spherical(eo.Flow):
    def couplings(self):
        return eo.Gaussian(1, symmetry=1)

    def start(self, random, copies):
        return random.choice([-1.0, 1.0], copies)

    def drift(self, x, h):
        return h - (x * h).mean() * x

    def observe(self, x, h):
        return {"xh": (x * h).mean()}


@functools.cache
def sample_spectrum(rows, columns, alternating):
    """Of Σ_m (±1)^m u_m u_mᵀ/N, over `rows` random sign vectors of length N = `columns`."""
    u = np.random.default_rng(0).choice([-1.0, 1.0], (rows, columns))
    signs = (-1.0 if alternating else 1.0) ** np.arange(rows)
    return np.linalg.eigvalsh((u.T * signs) @ u / columns)


@dataclass(frozen=True)
class Hopfield(eo.Map):
    def couplings(self):
        return eo.Spectrum(sample_spectrum(100, 1000, False) - 0.1, mean=1)

    def start(self, random, copies):
        return np.where(np.arange(copies) % 4, 1, -1).astype(np.int8)

    def update(self, x, h, random):
        return np.where(h >= 0, 1, -1)

    def observe(self, x, h):
        return {"m": x.mean()}


@dataclass(frozen=True)
class TwoRows(eo.Flow):
    symmetry: float = 0.5

    def couplings(self):
        return eo.Gaussian(1.2, self.symmetry, mean=0.4)

    def start(self, random, copies):
        return 0.5 + random.standard_normal((2, copies))

    def output(self, x):
        return np.stack([np.tanh(x[0]), np.tanh(x[0] + x[1])])

    def drift(self, x, h):
        return h - x + 0.3 * np.stack([x[1], -x[0]])

    def noise(self, x):
        return 0.4 + 0.1 * np.tanh(x)

    def observe(self, x, h):
        return {"mean": x[0].mean(), "square": (x * x).mean(), "product": (x[0] * h[1]).mean()}
