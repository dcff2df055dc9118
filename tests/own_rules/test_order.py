"""No answer depends on the order of the agents."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import eo_solver as eo
from tests.continuous.rules import legacy_couplings, written
from tests.helpers import DATA, agrees, command, finish, start_command

PATTERNS = {
    "halves": lambda n: np.arange(n) * 2 // n,
    "thirds": lambda n: np.arange(n) * 3 // n,
    "alternating": lambda n: np.arange(n) % 2,
    "runs of 32": lambda n: np.arange(n) // 32 % 2,
    "every fourth": lambda n: np.arange(n) % 4 == 0,
    "ramp": lambda n: np.arange(n) / n,
}


def kinds(couplings, pattern, shuffled=False):
    """Neurons that send gain·tanh x, where the gain depends on their kind."""

    def start(random, n):
        gains = 2 * 0.1 ** PATTERNS[pattern](n)
        return np.stack([random.normal(size=n), random.permutation(gains) if shuffled else gains])

    return written(
        couplings,
        start,
        lambda x, h: np.stack([h - x[0], 0 * h]),
        lambda x: x[0] ** 2,
        output=lambda x: x[1] * np.tanh(x[0]),
    )


def same_in_both_orders(couplings, pattern):
    size = {"copies": 4096, "replicas": 8, "time": 6, "dt": 0.25}
    ordered, shuffled = (
        eo.solve(kinds(couplings, pattern, each), **size, seed=each).summary()["v"]
        for each in (0, 1)
    )
    return agrees(ordered, *shuffled)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.floats(-1, 1), st.sampled_from(list(PATTERNS)))
@example(-1.0, "alternating")
@example(1.0, "halves")
@example(0.0, "runs of 32")
def test_any_order_gives_the_same_answer_at_any_symmetry(symmetry, pattern):
    assert same_in_both_orders(eo.Gaussian(2, symmetry), pattern)


def test_a_given_spectrum_too_and_blocks_of_one_sign_fail():
    assert same_in_both_orders(eo.Spectrum([-1, 0, 3]), "halves")
    with legacy_couplings():
        assert not same_in_both_orders(eo.Gaussian(2, -0.5), "halves")


@pytest.mark.slow
def test_two_halves():
    """The value is that of the method eo, whose couplings are an exact sample."""
    found = eo.solve(kinds(eo.Gaussian(2, -0.5), "halves"), time=24, copies=8192).summary()
    assert agrees(found["v"], 0.56, allowance=0.02) and "order" not in str(found)


def test_the_copies_of_a_two_state_model_have_no_order():
    """They all start alike. So those of any pattern must fare as the others do."""
    for model, method in ((eo.SK(0.2, -0.5), "spectral"), (eo.MG(1), "spectral"), (eo.SK(), "eo")):
        size = {"copies": 8192, "steps": 6, "replicas": 8}
        eo.solve(model, method=method, **size, out="a.h5", overwrite=True)
        with h5py.File("a.h5") as file:
            squares = np.array(
                [each["state/scores"][()] ** 2 for each in file["replicas"].values()]
            )
        for pattern in PATTERNS.values():
            weights = pattern(8192) - pattern(8192).mean()
            assert abs((squares * weights).mean()) < 4 * squares.std() * weights.std() / 256


def test_a_saved_run_keeps_its_couplings_and_says_so(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    longer = f"--model {DATA / 'two_kinds.py'} --time 3 --replicas 2 --json"
    reports = {}
    for version in (3, 5):
        shutil.copy(DATA / f"two_kinds_v{version}.h5", path := f"v{version}.h5")
        reports[version] = command(f"eo-solve --resume {path} {longer}").json
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == 6  # It has gained control runs.
    # Release 1.0 carried the file on to this value.
    assert reports[3]["square"]["mean"] == pytest.approx(0.486052198, rel=1e-5)
    fresh = command(f"eo-solve --gamma -0.5 --copies 256 {longer}").json
    assert reports[5]["square"]["mean"] == pytest.approx(fresh["square"]["mean"], rel=1e-5)
    assert "order of the agents" in str(reports[3]["notes"])
    assert "order of the agents" not in str(reports[5]["notes"])
    assert "order of the agents" not in str(eo.load(DATA / "continuous_spectral_v3.h5"))
    assert command(f"eo-solve --resume v3.h5 {longer} --time 4").status == 0
    assert "order of the agents" in finish(start_command("eo-show v3.h5")).out


@pytest.mark.parametrize("couplings", [eo.Gaussian(2), eo.Gaussian(2, 1), eo.Spectrum([1, 2])])
def test_other_couplings_keep_their_format_and_draw_no_note(couplings):
    eo.solve(kinds(couplings, "halves"), copies=256, time=1, out="a.h5", controls=False)
    with h5py.File("a.h5") as file:
        assert file.attrs["format_version"] == 3
    assert "order of the agents" not in str(eo.load("a.h5"))
