"""Each operation of a tensor equals NumPy's on the same tensor written out, or is refused."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eo_solver as eo
from eo_solver._continuous.operators.source import Draws, Source
from eo_solver._continuous.processors.cpu import Processor
from eo_solver._continuous.replica import Streams
from eo_solver._continuous.rules.trial import _WAYS

OPERATIONS = """
T @ w @ v; u @ (T @ w); (v @ T) @ w; (T @ w).T @ u; T.T @ u @ v; T.transpose(0, 2, 1) @ v @ w
T.transpose((1, 2, 0)) @ u @ w; np.transpose(T, (2, 0, 1)) @ v @ u; T.swapaxes(0, -1) @ u @ v
np.swapaxes(T, 0, 1) @ w @ u; np.dot(T, w) @ v; np.dot(v, T) @ w; T.dot(w) @ v; T @ list(w) @ v
(T + 2) @ w @ v; (1 - T) @ w @ v; (np.float64(3) * T - 0.5) @ w @ v; -T @ w @ v; (T / 4) @ w @ v
(T + U) @ w @ v; (T - T) @ w @ v; (T + 2 * T - U) @ w @ v; (0 * T + 1) @ w @ v; T @ (w > 0) @ v
(T @ w + U @ w) @ v; ((T @ w) * v) @ v; (T @ w).T @ (T @ w) @ v; T @ w @ V; T @ (0 * w) @ v
S @ v @ v; S @ v @ v[::-1]; (S + S.T) @ v @ v; (S - S.transpose(1, 0, 2)) @ v @ v; v @ S @ v @ v
1e60 * (T @ (1e-90 * w) @ (1e30 * v)); np.array([*T.shape, *np.shape(T.T), len(T), T.ndim, T.size])
np.einsum("ijk,j,k->i", T, v, w); np.einsum("ijk,i,k", T, u, w); np.einsum("i,ijk,j->k", u, T, v)
np.einsum("ijk,i,j,k", T, u, v, w); np.einsum("ijk,j->ki", T, v) @ u; np.einsum("ijk->j", T)
np.einsum("kji,j,j,i -> k", T, v, v, w, optimize=True); np.einsum("abc->cab", T) @ v @ u
Q @ u @ w @ v; (Q @ u + T) @ w @ v; (w @ Q).T @ u @ v; (Q @ u + Q @ (2 * u)).T @ u @ v
"""


def draws(way, seed=0):
    processor = Processor()
    processor.products = np.float64 if "full" in way else np.float32
    return Draws(np.random.default_rng(seed), Source(_WAYS[way][1], processor))


def entries(tensor):
    if tensor.ndim == 2:
        return tensor @ np.eye(tensor.shape[1])
    return np.stack([entries(tensor @ each) for each in np.eye(tensor.shape[-1])], axis=-1)


def test_operations():
    random = draws("direct")
    lazy = {"T": random.tensor(3, 5, 4), "U": random.tensor((3, 5, 4))}
    lazy |= {"S": random.tensor(5, 5, 5, symmetric=True), "Q": random.tensor(3, 5, 4, 3)}
    shapes = {"u": 3, "v": 5, "w": 4, "V": (5, 2)}
    arrays = {name: random.standard_normal(shape) for name, shape in shapes.items()} | {"np": np}
    stored = {name: entries(each) for name, each in lazy.items()}
    for text in OPERATIONS.strip().replace("\n", ";").split(";"):
        found, expected = (eval(text.strip(), arrays | each) for each in (lazy, stored))
        assert np.shape(found) == np.shape(expected) and found.dtype == expected.dtype, text
        assert np.abs(found - expected).max() <= 1e-4 * (1 + np.abs(expected).max()), text


@given(st.lists(st.integers(1, 3), min_size=3, max_size=6), st.booleans(), st.data())
def test_any_sequence_of_operations(shape, symmetric, data):
    random = draws("direct", data.draw(st.integers(0, 99)))
    lazy = random.tensor(*([2] * len(shape) if symmetric else shape), symmetric=symmetric)
    stored = entries(lazy)
    while stored.ndim > 2:
        order = data.draw(st.permutations(range(stored.ndim)))
        scale, shift = random.standard_normal(2)
        lazy, stored = (scale * each.transpose(order) + shift for each in (lazy, stored))
        if data.draw(st.booleans()):
            vector = random.standard_normal(stored.shape[-1])
            lazy, stored = (each @ vector for each in (lazy, stored))
        else:
            vector = random.standard_normal(stored.shape[-2])
            lazy, stored = (vector @ each for each in (lazy, stored))
    np.testing.assert_allclose(entries(lazy), stored, atol=1e-4 * (1 + np.abs(stored).max()))


@pytest.mark.parametrize("order", [3, 4])
def test_a_stored_symmetric_tensor_has_unit_variance_where_its_indices_differ(order):
    n = {3: 24, 4: 11}[order]
    stored = entries(draws("direct").tensor(*[n] * order, symmetric=True))
    for axes in itertools.permutations(range(order)):
        np.testing.assert_allclose(stored, stored.transpose(axes), atol=1e-5)
    squares = np.array([stored[each] for each in itertools.combinations(range(n), order)]) ** 2
    assert abs(squares.mean() - 1) < 4 * (2 / len(squares)) ** 0.5


@pytest.mark.parametrize(
    ("way", "order"),
    [("spectral", 3), ("eo", 3)]
    + [
        pytest.param(*each, marks=pytest.mark.slow)
        for each in (("spectral", 4), ("spectral in full", 3), ("eo", 4), ("eo", 6))
    ],
)
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_covariance_of_contractions_and_one_value_from_every_side(way, order, symmetric):
    random = draws(way)
    shape = [3000] * order if symmetric else [3000, 1500, 5000, 2048, 999, 2000][:order]
    T, vectors = random.tensor(shape, symmetric=symmetric), []
    for n in shape:
        x = random.standard_normal(n) + 1
        vectors.append(x / np.linalg.norm(x))
    letters = "abcdef"[:order]

    def field(axis, vectors):
        others = [k for k in range(order) if k != axis]
        subscripts = ",".join([letters, *(letters[k] for k in others)])
        return np.einsum(subscripts, T, *(vectors[k] for k in others))

    first, aligned = field(0, vectors), [vectors[1]] * order
    if not symmetric:
        assert abs(np.mean(first**2) - 1) < 4 * (2 / shape[0]) ** 0.5
    else:
        squares = np.mean(field(0, aligned) ** 2) / math.factorial(order - 1)
        assert abs(squares - 1) < 4 * (2 / shape[0]) ** 0.5
        np.testing.assert_allclose(field(1, aligned), field(0, aligned), atol=1e-3)
    # A state that follows its own field must be felt from the other sides, as Onsager's term is.
    vectors[0] = first / (length := np.linalg.norm(first))
    for axis in range(1, order):
        assert vectors[axis] @ field(axis, vectors) == pytest.approx(length, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["spectral", "spectral in full", "direct"])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_twins_change_is_free_of_rounding(way, symmetric):
    def sample(way, full):
        processor = Processor()
        processor.products = np.float64 if full else np.float32
        return _WAYS[way][1].tensor((60,) * 3, symmetric, Streams(1, 0), processor)

    exact = sample("direct" if way == "direct" else "spectral in full", True)
    own = sample(way, "full" in way)
    x, y, dx, dy = np.random.default_rng(0).standard_normal((4, 60))
    for known, moves in (([x, x], [dx, dx]), ([x, y], [dx, dy]), ([x, x], [dx, dy])):
        for size in (1e-3, 3):
            near = [a + size * b for a, b in zip(known, moves, strict=True)]
            change = exact.contracted(0, near, 1.0) - exact.contracted(0, known, 1.0)
            found = own.contracted(0, near, 1.0, known)
            assert np.abs(found - change).max() < 1e-5 * np.abs(change).max()
        small, tiny = (
            own.contracted(0, [a + h * b for a, b in zip(known, moves, strict=True)], 1 / h, known)
            for h in (1e-6, 1e-10)
        )
        assert np.abs(small - tiny).max() < 1e-4 * np.abs(small).max()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T[0]", "Contract it with vectors"),
        ("T ** 2", "no entries"),
        ("np.tanh(T)", "np.tanh"),
        ("T.sum()", "no sum"),
        ("np.tensordot(T, x, 1)", "np.tensordot.*np.einsum"),
        ("np.asarray(T)", "standard_normal"),
        ("T * x", "Scale the vectors"),
        ("T * T", "by a real number only"),
        ("T + np.ones(T.shape)", "u ⊗ u ⊗ u"),
        ("T + random.matrix(4, 4)", "cannot be added to one of"),
        ("random.matrix(4, 4) @ T", "Contract that first"),
        ("T @ np.ones((4, 2))", "one vector at a time"),
        ("T @ (1j * x)", "is real"),
        ("T @ x[1:]", "length 3 on its axis 2"),
        ("T.transpose(0, 0, 1)", "cannot be transposed"),
        ("T.swapaxes(0, 3)", "has no axes"),
        ("np.einsum('iij,j', T, x)", "no diagonal"),
        ("np.einsum('ijk,i,j,k->i', T, x, x, x)", "afterwards"),
        ("np.einsum('ijk,jk', T, np.eye(4))", "only with vectors"),
        ("np.einsum('...k,k', T, x)", "a letter for each axis"),
        ("np.einsum('ij,j', T, x)", "does not fit"),
        ("random.matrix(4, 4, 4)", "random.tensor"),
        ("random.matrix((4, 4, 4))", "random.tensor"),
        ("random.tensor(4, 4)", "random.matrix"),
        ("random.tensor(*[2] * 7)", "3 to 6 axes"),
        ("random.tensor(4, 4, 0)", "at least 1"),
        ("random.tensor(4, 4, 3, symmetric=True)", "one length"),
        ("random.tensor(4, 4, 4, symmetric=0.5)", "True or False"),
        ("random.tensor(4, 4, 4, symmetry=1)", "no argument symmetry"),
    ],
)
def test_refusals_name_the_way_to_write_it(text, message):
    random = draws("direct")
    with pytest.raises(eo.InputError, match=message):
        eval(text, {"T": random.tensor(4, 4, 4), "x": np.ones(4), "np": np, "random": random})
