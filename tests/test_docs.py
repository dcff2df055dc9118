"""Every block in the manual runs, or says what hardware it needs. Commands run at smaller sizes."""

import doctest
import inspect
import re
import sys
import types
from pathlib import Path

import pytest

import eo_solver as eo
import gcmg_sim
from tests.benchmarks.__main__ import BENCHMARKS
from tests.helpers import COMMANDS, ROOT, command, finish
from tests.solver.test_mpi import MPIEXEC, solve_on

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "eo-solve": "--copies 6000 --replicas 2",
    "gcmg-sim": "--samples 2",
    "eo-validate": "--copies 20000 --replicas 8 --steps 20 --patterns 100 300 --samples 16",
}
SMALLER_IF_CONTINUOUS = {
    "eo-solve": "--copies 512 --replicas 2",
    "eo-validate": "--copies 1024 --replicas 8 --time 3",
}
RUN_ELSEWHERE = {
    "python3 -m venv": ".ci/run",
    "pytest": ".ci/run",
    "sphinx-build -q -W -E docs build/manual": "tests/test_examples.py",
    "all_figures.py": "tests/test_figures.py",
}
MATH = r"^\$\$\n.+\n\$\$$|\$[^$\n]+\$"
PLAIN_FORMULA = r"[\u0370-\u03ff\u2070-\u209f²³¹ᵀ√∞≈≤≥⟨⟩∘←→]|\b[A-Za-z](?:[_^]\w| [=<>] )|\$"
"""Greek, raised and lowered letters, signs of mathematics, n_s or t = 1, and a stray dollar."""
BROKEN_ON_GITHUB = r"\\[^A-Za-z]|[*<>|]|[^A-Za-z0-9]_|\\operatorname|^\$ | \$$|\n[-+] "
"""GitHub reads a formula as Markdown first: as escapes, emphasis, tags, cells and lists."""
PACKAGES = (eo, eo.theory, eo.plots, gcmg_sim)
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in PACKAGES
    for name in package.__all__
    if name != "__version__"
} | {"eo_solver": eo, "gcmg_sim": gcmg_sim}


def examples(page):
    """The language and the text of each block, but for Sphinx's directives."""
    blocks = re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in blocks if not language.startswith("{")]


def run_line(line):
    """Return what it prints."""
    name, _, flags = line.partition(" ")
    if name == "mpiexec":
        ranks, flags = re.fullmatch(r"-n (\d) eo-solve (.*)", flags).groups()
        assert not MPIEXEC or finish(solve_on(ranks, f"{flags} {SMALLER['eo-solve']}")).status == 0
    elif name in COMMANDS:
        continuous = re.search(r"--model (network|lotka-volterra|kuramoto|p-spin|\w+\.py)", flags)
        smaller = (SMALLER_IF_CONTINUOUS if continuous else SMALLER).get(name, "")
        if "--resume" in flags or re.search(r"--copies \d+ \d+", flags):
            smaller = ""
        smaller += " --max-replicas 4" * ("--tolerance" in flags)
        outcome = command(f"{name} {flags} {smaller}")
        assert outcome.status == 0, (line, outcome.err)
        return outcome.out
    elif line.startswith("pip install"):  # .ci/run installs the extra "ci", and so those in it.
        inside = re.search(r'"eo-solver\[(test,.*)\]"', (ROOT / "pyproject.toml").read_text())[1]
        assert re.search(r'(?:"\.\[(\w+)\]"|\.)$', line)[1] in (None, *inside.split(","))
    else:
        (known,) = (each for each in RUN_ELSEWHERE if each in line)
        assert known in (ROOT / RUN_ELSEWHERE[known]).read_text()
    return ""


def without_numbers(text):
    return {re.sub(r"[\d,.\s]+", " ", line) for line in text.splitlines()}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
@pytest.mark.slow
def test_examples(page, monkeypatch):
    script, printed = types.ModuleType("example"), ""
    monkeypatch.setitem(sys.modules, "example", script)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for language, text in examples(page):
        if language == "python":
            if page.name == "tutorial.md":  # test_notebooks.py runs these in a kernel.
                continue
            exec(compile(text, page.name, "exec"), script.__dict__)
            if name := re.match(r"# (\w+\.py)\n", text):
                Path(name[1]).write_text(text)
        elif language == "text":
            assert without_numbers(text) <= without_numbers(printed)
        elif not re.search("^# Needs ", text, re.MULTILINE):
            assert language == "sh"
            for line in re.split("\n|&&", re.sub("#.*", "", text).replace(".venv/bin/", "")):
                printed = run_line(line.strip()) if line.strip() else printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_scripts_that_a_page_names(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]
    assert set(re.findall(r"tests\.benchmarks (\w+)", text)) <= BENCHMARKS.keys()
    scripts = [f"runs/{name}.py" for name in re.findall(r"Scripts? `(\w+)`", text)]
    assert all((ROOT / each).exists() for each in scripts + re.findall(r"tests/[\w/.]*\w", text))


def prose(page):
    """Without code, quoted notes, the targets of links, and headings, which must stay plain."""
    left_out = r"^```(?s:.*?)^```|`[^`]+`|(?<=\])\([^)]*\)|^[#>].*"
    return re.sub(left_out, "", page.read_text(), flags=re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_formulas_are_typeset_for_both_github_and_sphinx(page):
    text = prose(page)
    assert not re.findall(PLAIN_FORMULA, re.sub(MATH, "", text, flags=re.MULTILINE))
    for formula in re.finditer(MATH, text, re.MULTILINE):
        before, after = text[: formula.start()], text[formula.end() :]
        assert not re.search(BROKEN_ON_GITHUB, formula[0]), formula[0]
        assert before[-1] in " \n(" and not after[:1].isalnum(), formula[0]
        if formula[0].startswith("$$"):
            assert before.endswith("\n\n") and after[:2] in ("\n", "\n\n"), formula[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_picture_has_an_alternative_text(page):
    assert all(len(text.split()) >= 5 for text in re.findall(r"!\[(.*?)\]", prose(page)))


def test_ci_runs_the_readmes_test_command():
    (line,) = re.findall(r"^.*\.venv/bin/pytest$", PAGES[0].read_text(), re.MULTILINE)
    assert line in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_a_public_name_has_its_parameters_and_an_example_that_works(name):
    thing, (package, _, own) = PUBLIC[name], name.rpartition(".")
    text, reference = inspect.getdoc(thing), (ROOT / "docs" / "api.md").read_text()
    assert re.search(rf":: ({own}\b|{name}\n|{package}\n   :members:)", reference)
    made_by_the_package = f"autoclass:: {own}()" in reference
    has_signature = (
        inspect.isfunction(thing) or "__init__" in vars(thing) or hasattr(thing, "_fields")
    )
    if has_signature and not made_by_the_package:
        for parameter in inspect.signature(thing).parameters:
            assert f"\n    {parameter}: " in text, parameter
    names = {"eo": eo, "gcmg_sim": gcmg_sim, "__name__": __name__}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_its_flags_in_groups_and_examples(name, capsys):
    with pytest.raises(SystemExit):
        COMMANDS[name](["--help"])
    text = capsys.readouterr().out
    assert f"\n  {name} " in text.partition("\nexamples:\n")[2]
    ungrouped = text.partition("\noptions:\n")[2].partition("\n\n")[0]
    assert set(re.findall(r"--[\w-]+", ungrouped)) == {"--help", "--version"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eo-solve", "eo-validate", "eo-theory", "gcmg-sim"])
def test_the_examples_of_help(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(dict(reversed(examples(PAGES[0])))["python"])
    with pytest.raises(SystemExit):
        COMMANDS[name](["--help"])
    for line in re.findall(f"^  ({name} .*)", capsys.readouterr().out, re.MULTILINE):
        assert run_line(line)
