"""The files of docs/examples. They run once, as the site is built, and their pages are read."""

import html
import importlib.util
import re
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import eo_solver as eo
from tests.helpers import MAY_SKIP, ROOT, agrees, command, finish, start

EXAMPLES = ROOT / "docs" / "examples"
BUILD = "sphinx-build -q -W -E docs build/manual"
BUILDERS = ("furo", "myst_parser", "sphinx-mathjax-offline", "sphinx_copybutton", "sphinx_gallery")
ESTIMATE = r"(\S+) \+/- ([^\s,]+)"


class Known(NamedTuple):
    """The number that an example must print."""

    value: float
    wrong: float  # What a wrong formula gives. The example must be accurate enough to refute it.
    share: float = 0.005  # The allowance for a finite size, time and step, as a share of the value.
    error: float = 0.0


# No value comes from the package. The games' are from tests/data, and the others from the formulas
# on the examples' pages, in NumPy and SciPy. Each comment names the wrong formula.
KNOWN = {
    "minority_game": Known(0.30967, 0.29649),  # Trading has no cost.
    # Simulated games, whose size adds up to 2%. The wrong value is that of t = 151 to 200.
    "game_as_a_system": Known(0.41792, 0.37023, share=0.02, error=0.00273),
    "consumers_and_resources": Known(0.08240, 0.07758),  # The reciprocity is 1.
    # The step of 0.1 adds 1%. In the wrong formula a species has no effect back on itself.
    "demographic_noise": Known(0.56203, 0.36665, share=0.015),
    "double_descent": Known(1.35464, 0.53064),  # The noise is not divided by the eigenvalue.
    "minibatches": Known(0.23442, 0.25320),  # A batch's variance goes as 1/b, and not (1 - b)/b.
    "excitation_and_inhibition": Known(0.80293, 0.69600),  # The mean rate is squared.
    "driven_network": Known(-0.16645, -0.09746),  # The variance is the drive's alone.
    "adaptation": Known(2.39386, 0.36977),  # Adaptation is instant.
    "two_players": Known(0.67037, 0.58423),  # The correlation is squared.
    "sparse_graph": Known(0.79852, 0.91326),  # (1 - p(1 - S))^c stands for the exponential.
    # These two are from the repositories that tests/tensors/rules.py names.
    "three_spin": Known(-1.2851, -1.5518, error=0.0002),  # The temperature is 0.
    "spiked_tensor": Known(0.7799, 0.70711),  # The tensor holds no signal.
    "triples": Known(0.31989, 0.25),  # The interactions have no random part.
    "double_wells": Known(1.0892, 0.89346),  # The others do not react.
    # The run's finite length takes off up to 5%. In the wrong formula the delay is halved.
    "delayed_network": Known(0.15081, 0.03315, share=0.05),
    # These two are from tests/memory/rules.py. The wrong values are those without learning.
    "plastic_network": Known(0.6385, 0.504, error=0.0012),
    "feature_learning": Known(-0.0671, 0.1336, error=0.0005),
}


def test_every_example_has_a_number_and_is_in_the_index():
    listed = re.findall(r"<(\w+)\.py>", (EXAMPLES / "README.rst").read_text())
    assert sorted(listed) == sorted(KNOWN) == sorted(path.stem for path in EXAMPLES.glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_the_command_on_a_page_solves_the_rule_without_running_the_example(name, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(eo, "solve", None)  # An example calls it by this name, and no command does.
    text = (EXAMPLES / f"{name}.py").read_text().replace("\\\n", "")
    ((rule, flags),) = re.findall(rf"eo-solve --model docs/examples/({name}\.py:\w+) (.*)", text)
    flags = re.sub(r"(--time|--steps) \d+", r"\1 4", flags)
    outcome = command(f"eo-solve {flags} --copies 512 --replicas 2 --model", EXAMPLES / rule)
    assert outcome.status == 0, outcome.err
    assert "+/-" in outcome.out


def build_a_copy():
    """Return the site's folder. In the checkout, an unchanged example would not run again."""
    for name in ("README.md", "CITATION.cff", "LICENSE"):  # What the pages take from outside docs.
        shutil.copy(ROOT / name, name)
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("auto_examples"))
    _, *arguments = BUILD.split()
    outcome = finish(start("-m", "sphinx", *arguments))
    assert outcome.status == 0, outcome.err
    return Path(arguments[-1])


def printed_on(page):
    (output,) = re.findall(r"sphx-glr-script-out.*?<pre>(.*?)</pre>", page, re.DOTALL)
    return html.unescape(re.sub("<.*?>", "", output))


def faults_of(page, known):
    printed = printed_on(page)
    numbers = re.search(rf"{ESTIMATE}, theory (\S+)(?: \+/- (\S+))?", printed).groups("0")
    mean, stderr, theory, theory_error = map(float, numbers)
    found, allowance = eo.Estimate(mean, stderr), known.share * abs(known.value)
    checks = {
        "the number is off": agrees(found, known.value, known.error, allowance),
        "a wrong formula would pass": not agrees(found, known.wrong, known.error, allowance),
        # It is printed to four places.
        "the theory is off": agrees(
            eo.Estimate(theory, theory_error), known.value, known.error, 1e-4
        ),
        "there is a warning": not re.search(r"\.py:\d+: \w+: ", printed),
        "the figure has no title": re.search(r'alt="[A-Z][^"]+"[^>]*sphx-glr-single-img', page),
    }
    return [f"{fault}: {printed}" for fault, passed in checks.items() if not passed]


@pytest.mark.slow
@pytest.mark.skipif(
    MAY_SKIP and not all(map(importlib.util.find_spec, BUILDERS)), reason="needs the extra docs"
)
def test_the_site_builds_and_each_example_prints_its_number():
    """This is one test, since each worker of pytest-xdist would build a fixture again."""
    site = build_a_copy()
    pages = {name: (site / "auto_examples" / f"{name}.html").read_text("utf-8") for name in KNOWN}
    faults = {name: faults_of(pages[name], known) for name, known in KNOWN.items()}
    assert not any(faults.values()), faults

    chaos = re.search(f"exponent .*: {ESTIMATE}", printed_on(pages["consumers_and_resources"]))
    assert float(chaos[1]) > 4 * float(chaos[2])

    from_the_network = r'<(?:script|link|img)\b[^>]*\b(?:src|href)="(?:https?:)?//[^"]*'
    for path in site.rglob("*.html"):
        assert not re.findall(from_the_network, path.read_text("utf-8")), path
    (mathjax,) = re.findall(r'src="\.\./(_static/mathjax/[^"?]*)', pages["adaptation"])
    assert (site / mathjax).exists()
