"""eo-solve."""

from collections.abc import Callable, Sequence
from typing import Any

from .._core.names import flag_of
from .._methods import METHODS
from .._models import BUILT_IN
from .._report.sweeps import SWEEPABLE
from .._solver import settings as defaults
from . import running
from .common import run_command
from .launch import Launch
from .parser import Parser

_EXAMPLES = {
    "A minority game": "--lambda 0.01 --ns 4",
    "A spin glass, swept over a parameter": "--model sk --kappa 0 0.2 --steps 20",
    "A network of neurons, and its chaos": "--model network --gain 3 --lyapunov --time 100",
    "A quench of the three-spin glass": "--model p-spin --a3 0.5 --time 50",
    "A model of your own": "--model mine.py:Competition --mu 10 --sigma 1",
}


def _by_family(text: Callable[[Any], str]) -> str:
    families = dict.fromkeys(each.family for each in METHODS)
    return ". ".join(
        f"For {family} agents: {'; '.join(map(text, METHODS.of_family(family)))}"
        for family in families
    )


def _with_defaults(meaning: str, name: str) -> str:
    defaults = _by_family(lambda each: f"{each.name}, {each.defaults[name]}")
    return f"{meaning}. Each method has its own default. {defaults}"


def _add_method_flags(parser: Parser) -> None:
    for family in dict.fromkeys(each.family for each in METHODS):
        parser.section(f"{family} agents")
        for name, flag in METHODS.of_family(family).flags.items():
            spelt, text = flag_of(name), flag.help
            if flag.choices:
                parser.flag(spelt, choices=flag.choices, help=f"{text} (default: {flag.default})")
            elif flag.default is False:
                parser.switch(spelt, text)
            elif flag.takes == "name":
                parser.flag(spelt, metavar="NAME", help=text)
            elif flag.takes == "count":
                parser.count(spelt, text)
            else:
                parser.real(spelt, text, word=flag.word, nargs="+" if name in SWEEPABLE else None)


def _parser() -> Parser:
    parser = Parser(
        "eo-solve",
        "Solve the dynamics of infinitely many randomly coupled agents, with error bars. Agents "
        "are two-state (gcmg, mg, sk) or continuous (lotka-volterra, network, kuramoto, p-spin).",
        _EXAMPLES,
    )
    parser.model_flags(BUILT_IN, sweeps=True, own=True)
    parser.section("time")
    parser.time("--steps", "--time", help=f"the last time (default: {defaults.STEPS})")
    parser.window()
    parser.switch("--until-stationary", "go on beyond --steps until the series have settled")
    parser.time("--max-steps", help=_with_defaults("the limit of --until-stationary", "max_steps"))
    parser.section("method and accuracy")
    parser.flag(
        "--method",
        choices=list(dict.fromkeys(each.name for each in METHODS)),
        help=_by_family(lambda each: f"{each.name} {each.purpose}") + ". The first is the default",
    )
    text = _with_defaults("how many copies of the agent stand in for infinitely many", "copies")
    parser.count("--copies", text, nargs="+")
    text = _with_defaults("independent repeats, which give the error bars", "replicas")
    parser.count("--replicas", text)
    parser.real("--tolerance", "add replicas until the relative error is this, such as 0.001")
    parser.count("--max-replicas", f"the limit of --tolerance (default: {defaults.MAX_REPLICAS})")
    _add_method_flags(parser)
    text = "leave out the small reruns that measure the bias of the size, the step and the rounding"
    parser.switch("--no-controls", text)
    parser.section("method and accuracy")
    running.add_run_flags(parser)
    parser.section("files")
    text = "go on with a file although your model's code has changed, if its equations have not"
    parser.switch("--same-rule", text)
    parser.section("machine")
    text = "auto, the default, takes a GPU if one is likely to gain; numpy is a slow reference"
    parser.flag("--backend", choices=defaults.BACKENDS, help=text)
    return parser


def _name_parts(model: Any, flags: dict[str, Any]) -> dict[str, Any]:
    method = METHODS.choose(model, flags.get("method"), flags)
    return {
        "M": flags["copies"] if "copies" in flags else method.default_copies(model),
        "T": "auto" if "until_stationary" in flags else flags.get("steps", defaults.STEPS),
        "R": "auto" if "tolerance" in flags else flags.get("replicas", method.defaults["replicas"]),
        "seed": flags.get("seed", 0),
        **method.files.name_parts(method.name, flags),
    }


def main(argv: Sequence[str] | None = None) -> int:
    launch = Launch(argv)

    def body() -> int:
        flags = (parser := _parser()).read(argv)
        if flags.pop("no_controls", False):
            flags["controls"] = False
        launch.connect()
        from .._solve import resume, solve, sweep

        program = running.Program(parser, solve, resume, sweep, _name_parts)
        return running.run(program, flags | {"comm": launch.comm})

    return run_command("eo-solve", body, launch)
