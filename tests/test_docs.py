"""Every example in the docs runs. Python runs as it stands, and commands at smaller sizes."""

import re
import sys
import types

import pytest

from tests.helpers import COMMANDS, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "eo-solve": "--copies 6000 --replicas 2",
    "gcmg-sim": "--samples 2",
    "eo-validate": "--copies 20000 --replicas 8 --steps 20 --patterns 100 300 --samples 16",
}
# What comes before a command's name, a launcher or the set-up, is left out.
CALL = re.compile(rf"^(?:[^#\n]*[ /])?({'|'.join(COMMANDS)}) ?([^#&\n]*)", re.MULTILINE)


def examples(page):
    return re.findall(
        r"^```(python|sh|bash)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
@pytest.mark.slow
def test_examples(page, monkeypatch):
    script = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", script)
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), script.__dict__)
            continue
        for name, flags in CALL.findall(text.replace("\\\n", " ")):
            smaller = "" if "--resume" in flags else SMALLER.get(name, "")
            if re.search("--model (network|lotka-volterra|kuramoto)", flags):
                smaller = "--copies 512 --replicas 4"
            smaller += " --max-replicas 4" * ("--tolerance" in flags)
            outcome = command(f"{name} {flags.replace('--backend gpu', '')} {smaller}")
            assert outcome.status == 0, (name, flags, outcome.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]


def test_ci_runs_the_readmes_test_command():
    (line,) = re.findall(r"^.*\.venv/bin/pytest$", PAGES[0].read_text(), re.MULTILINE)
    assert line in (ROOT / ".ci" / "run").read_text()
