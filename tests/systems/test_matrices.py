"""Each operation of a matrix equals NumPy's on the same matrix written out."""

import numpy as np
import pytest

from eo_solver._continuous.operators.direct import DirectSample
from eo_solver._continuous.operators.eo import EoSample
from eo_solver._continuous.operators.source import Draws, Samplers, Source
from eo_solver._continuous.operators.spectral import SpectralSample
from eo_solver._continuous.processors.cpu import Processor

KINDS = [SpectralSample, EoSample, DirectSample]
OPERATIONS = """
A @ v; A.T @ u; u @ A; v @ A.T; A @ V; U @ A; A.T.T @ v; A @ (v > 0); A @ list(v)
A @ np.arange(len(v)); A @ v.astype(np.float32); A @ V[:, 1]; A.dot(v); np.dot(u, A)
np.matmul(A, V); A @ (v + 1j * v[::-1])
(A + 2) @ v; (2 + A).T @ u; (A - 0.5) @ v; (1 - A) @ V; (np.float64(3) - A) @ v; -A @ v; +A @ v
(A + B) @ v; (A - 2 * B).T @ u; (A + A) @ v; (A - A) @ v; (0 * A) @ v; (0 * A + 1) @ v; (A / 4) @ v
(A * v) @ v; (v * A).T @ u; (A / (2 + v * v)) @ v; (u[:, None] * A) @ v; (A * v[None, :]) @ V
((A + 1) * v * u[:, None]).T @ u; (A * v + A * v**2) @ v; (A * u[:, None] - A) @ v; (A * v + A) @ v
(A * v + u[:, None] * A).T @ u; (A * np.array(2.0)) @ v; np.transpose(A) @ u; (A * (v > 0)) @ v
(A.T @ A) @ v; (A @ B.T + 1).T @ u; (S @ A.T * u).T @ v; (2 * (A @ S) - B) @ V; v @ (A.T @ B) @ v
S @ v; S.T @ v; (S + S.T) @ v; (G - G.T + G) @ v; (K + K.T + 1) @ v; 1e60 * (A @ (1e-60 * v))
1e-60 * (S @ (1e60 * v)); A @ (0 * v); np.array([*A.shape, *np.shape(A.T), len(A), A.ndim, A.size])
"""


def draws(kind):
    return Draws(np.random.default_rng(0), Source(Samplers(kind, None), Processor()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rows", "columns"), [(300, 70), (5, 129), (64, 64)])
def test_operations(kind, rows, columns):
    random = draws(kind)
    lazy = {"A": random.matrix(rows, columns), "B": random.matrix(rows, columns)}
    lazy |= {
        name: random.matrix(columns, columns, g)
        for name, g in zip("SGK", (0.4, 1, -1), strict=True)
    }
    shapes = {"u": rows, "v": columns, "U": (3, rows), "V": (columns, 2)}
    arrays = {name: random.standard_normal(shape) for name, shape in shapes.items()} | {"np": np}
    stored = {name: each @ np.eye(columns) for name, each in lazy.items()}
    for text in OPERATIONS.strip().replace("\n", ";").split(";"):
        found, expected = (eval(text.strip(), arrays | each) for each in (lazy, stored))
        assert np.shape(found) == np.shape(expected) and found.dtype == expected.dtype, text
        assert np.abs(found - expected).max() <= 1e-4 * (1 + np.abs(expected).max()), text


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("symmetry", [0, 0.5, -1, 1])
def test_the_entries_are_unit_gaussians_with_that_symmetry(kind, symmetry):
    entries = draws(kind).matrix(200, 200, symmetry) @ np.eye(200)
    upper, lower = (each[np.triu_indices(200, 1)] for each in (entries, entries.T))
    for values, mean in ((upper, 0), (upper**2, 1), (upper**4, 3), (upper * lower, symmetry)):
        assert abs(values.mean() - mean) < 4 * values.std() / len(values) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40_000, 300), (20_000, 33_000), (2**17, 2**15), (700, 2100)])
def test_a_large_matrix_and_its_transpose_fit(shape):
    random = draws(SpectralSample)
    A, u, v = random.matrix(*shape), *map(random.standard_normal, shape)
    assert u @ (A @ v) == pytest.approx((u @ A) @ v, abs=1e-5 * A.size**0.5)
    assert np.mean((A @ v) ** 2) == pytest.approx(v @ v, rel=4 * (2 / min(shape)) ** 0.5)


def test_a_sum_costs_one_product_for_each_matrix_in_it():
    class Counted(DirectSample):
        def times(self, *arguments):
            products.append(1)
            return super().times(*arguments)

    random, row = draws(Counted), np.arange(9)
    A, B, G = random.matrix(9, 9), random.matrix(9, 9), random.matrix(9, 9, 1)
    sums = [
        (A + 1, 1),
        (A + B - 3 * A, 2),
        (0 * A + B, 1),
        (A - A, 0),
        (0 * A @ B, 0),
        (G + G.T, 1),
    ]
    for matrix, count in (*sums, (A * row + A, 1), ((A + B) * row + A * row[::-1], 2)):
        products = []
        matrix @ row
        assert len(products) == count
