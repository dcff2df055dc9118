"""Constants that are no bare arrays, names that Python normalises, and classes that are dropped."""

import gc
import warnings
import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import eo_solver as eo
import gcmg_sim
from tests.helpers import command

SMALL = {"copies": 512, "replicas": 2}


def boxed(box, unbox, draw):
    """Each agent relaxes to a number of its own, which lies in a box."""

    class Boxed(eo.System):
        def start(self, random, n):
            return {"held": box(draw(random, n)), "x": np.zeros(n)}

        def update(self, held, x):
            return {"x": x + 0.01 * (unbox(held) - x)}

        def observe(self, held, x):
            return {"overlap": np.mean(x * unbox(held)) / np.mean(unbox(held) ** 2)}

    return Boxed()


BOXES = {
    "sparse": (sparse.diags, lambda held: held.data[0]),
    "dict": (lambda a: {"deep": [(a,)]}, lambda held: held["deep"][0][0]),
    "object": (lambda a: SimpleNamespace(a=a), lambda held: held.a),
    "closure": (lambda a: lambda: a, lambda held: held()),
}


@pytest.mark.parametrize("kind", BOXES)
@pytest.mark.parametrize("from_size", [0, 300])
def test_an_unseeded_constant_draws_a_warning_and_is_never_swapped(kind, from_size):
    def draw(random, n):
        return (np.random.default_rng() if n > from_size else random).standard_normal(n)

    model = boxed(*BOXES[kind], draw)
    with pytest.warns(UserWarning, match="start gives another held each time"):
        eo.solve(model, time=20, out="a.h5", **SMALL)
        longer = eo.solve(model, time=40, out="a.h5", **SMALL)
    assert np.allclose(longer.overlap, 1 - 0.99**longer.t)


def test_a_matrix_that_is_scaled_by_unseeded_numbers_draws_the_warning():
    class Scaled(eo.System):
        def start(self, random, n):
            return {"J": random.matrix(n, n) * np.random.rand(n) / n, "x": np.ones(n)}

        def update(self, J, x):
            return {"x": J @ x}

        def observe(self, x):
            return {"m": x.mean()}

    with pytest.warns(UserWarning, match="another J each time"):
        eo.solve(Scaled(), time=2, **SMALL)


@pytest.mark.parametrize("kind", ["sparse", "dict", "object"])
@pytest.mark.parametrize("begin, precision", [(0, "double"), (5, "double"), (5, "single")])
def test_a_constant_that_is_changed_in_place_is_refused(kind, begin, precision):
    box, unbox = BOXES[kind]

    class Fading(type(boxed(box, unbox, lambda random, n: random.uniform(size=n)))):
        def after_step(self, held, x, t):
            if t >= begin and t < 100:
                unbox(held)[...] *= 0.99
            return {"x": x}

    with pytest.raises(eo.InputError, match="changes the constant held in place"):
        eo.solve(Fading(), time=10, precision=precision, **SMALL)


@pytest.mark.parametrize("method", ["spectral", "eo"])
def test_a_constant_may_fill_a_cache_and_sort_itself(method):
    class Layer:
        def __init__(self, J, gains):
            self.J, self.gains, self.calls, self.scratch = J, gains, 0, np.zeros(len(gains))

        @cached_property
        def squares(self):
            return self.gains**2

        def __call__(self, x):
            self.calls += 1
            return self.J @ np.multiply(self.squares, x, out=self.scratch)

    class Cached(eo.System):
        def start(self, random, n):
            ring = sparse.csr_matrix(
                (np.ones(2 * n), random.integers(n, size=2 * n), range(0, 2 * n + 1, 2)), (n, n)
            )
            layer = Layer(random.matrix(n, n) / n**0.5, random.uniform(size=n))
            return {"layer": layer, "ring": ring, "x": np.ones(n)}

        def update(self, layer, ring, x):
            ring.sum_duplicates()
            return {"x": np.tanh(layer(x) + ring @ x)}

        def observe(self, x):
            return {"m": x.mean()}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        eo.solve(Cached(), time=5, method=method, out="a.h5", **SMALL)
        longer = eo.resume("a.h5", time=9)
    assert (longer.m == eo.solve(Cached(), time=9, method=method, **SMALL).m).all()


@pytest.mark.parametrize("method", ["spectral", "direct"])
def test_scipys_iterative_solvers_take_a_random_matrix(method):
    class Solved(eo.System):
        def start(self, random, n):
            X, W = random.matrix(4 * n, n) / (4 * n) ** 0.5, random.matrix(n, n) / n**0.5
            w, one = random.standard_normal(n), np.ones(n)
            found = {
                "radius": abs(sla.eigs(W, 1, v0=one, tol=1e-2, return_eigenvectors=False)[0]),
                "norm": sla.svds(X, 1, v0=one, tol=1e-2, return_singular_vectors=False)[0] / 1.5,
                "lsqr": sla.lsqr(X, X @ w)[0] @ w / (w @ w),
                "cg": sla.cg(X.T @ X, X.T @ (X @ w))[0] @ w / (w @ w),
            }
            return {"found": found, "x": one}

        def update(self, x):
            return {"x": x}

        def observe(self, found):
            return found

    summary = eo.solve(Solved(), time=1, copies=256, replicas=2, method=method).summary()
    for name, slack in {"radius": 0.1, "norm": 0.03, "lsqr": 1e-4, "cg": 1e-4}.items():
        assert abs(summary[name].mean - 1) < slack


def test_names_that_python_normalises_work_as_typed():
    phi, mu = "\N{GREEK PHI SYMBOL}", "\N{MICRO SIGN}"
    source = f"""
from dataclasses import dataclass
import numpy as np, eo_solver as eo
@dataclass(frozen=True)
class Greek(eo.System):
    {mu}: float = 1
    def start(self, random, n):
        return {{"{phi}": np.zeros(n), "{mu}0": np.full(n, self.{mu})}}
    def drift(self, {phi}, {mu}0):
        return dict({phi}={mu}0 - {phi})
    def observe(self, {phi}):
        return {{"{phi}m": {phi}.mean()}}
"""
    with open("greek.py", "w", encoding="utf-8") as file:
        file.write(source)
    flags = f"--{mu} 2 --time 20 --copies 256 --response-from 0 --response-to {mu}0 --out a.h5"
    assert command(f"eo-solve --model greek.py {flags}").status == 0
    result = eo.load("a.h5")
    assert list(result.states) == [phi] and result.kept_paths("φ")[0, -1, 0] == pytest.approx(2)
    assert result.φm[-1] == pytest.approx(2) and "φm" in result.summary()
    assert result.summary()[f"response_{phi}"].mean == pytest.approx(1, abs=1e-4)


NAMES = "h h_axis0 h_err x_axis0 x_agent x_path states_x waiting_times replica h_axis0_err s x"


@given(
    st.lists(st.sampled_from(NAMES.split()), min_size=2, max_size=5, unique=True), st.integers(1, 3)
)
def test_any_names_of_series_and_arrays_are_saved(names, arrays):
    class Named(eo.System):
        def start(self, random, n):
            return {"x": np.ones((2, n)), "states": np.ones(n), "agent": np.ones(n)}

        def update(self, x, states, agent):
            return {"x": x, "states": states, "agent": agent}

        def observe(self, x):
            values = [np.full(k + 3, k) for k in range(min(arrays, len(names) - 1))]
            return dict(zip(names, [*values, *range(9)], strict=False))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = eo.solve(Named(), time=1, copies=256, replicas=2, out="a.h5", overwrite=True)
    assert dict(eo.load("a.h5").summary()) == dict(result.summary())
    dataset = result.to_xarray()
    assert {each.shape for each in dataset.variables.values()} >= {(2, 3), (2, 2, 256)}


def test_a_class_that_is_dropped_is_freed_with_its_closure():
    def solved(k):
        data, cache = np.ones(10), {}

        class Closure(eo.System):
            def start(self, random, n):
                return {"x": np.ones(n)}

            def update(self, x):
                return {"x": x * cache.setdefault("data", data)[0]}

            def observe(self, x):
                return {"m": x.mean()}

        eo.solve(Closure(), time=1, copies=256, replicas=1, out=f"{k}.h5")
        gc.collect()
        return weakref.ref(data)

    references = [solved(k) for k in range(8)]
    assert not any(each() is not None for each in references[:4])
    assert eo.resume("7.h5", time=2).steps == 2


@dataclass(frozen=True)
class Shock(eo.GCMG):
    def step(self, now):
        return replace(super().step(now), drift=0.1 * (now.t > 100))


class Biased(eo.MG):
    def initial_score(self):
        return 5.0


@dataclass(frozen=True)
class Tagged(eo.GCMG):
    tag: float = 0

    def transient(self):
        return 9


def test_the_simulator_and_the_theory_refuse_a_subclass_with_other_equations():
    def played(model):
        return dict(gcmg_sim.simulate(model, patterns=9, steps=50, samples=2).summary())

    for work in (played, eo.theory.stationary, eo.theory.first_step):
        for model, method in ((Shock(2), "step"), (Biased(2), "initial_score")):
            with pytest.raises(eo.InputError, match=f"changes them in its {method}"):
                work(model)
        assert work(Tagged(2)) == work(eo.GCMG(2))
