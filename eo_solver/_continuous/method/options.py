"""The flags of continuous agents, and what a run makes of them."""

import math
from collections.abc import Mapping
from typing import Any

from ..._core import checks
from ..._core.errors import InputError
from ..._core.time_grid import TimeGrid
from ..._models.continuous import Map
from ..._models.system import Equations, System, has_method, is_map
from ..._solver.method import Flag
from ..replica import ALL, AUTO

_MOST_STEPS = 10**7
"""The most steps between two records, where a run cannot be stopped."""
_EXTREME, _WHOLE = 1e250, 1e12
"""The time between records lies within the first factor of 1. Below the second, a whole one gives
whole times, which then fit int64."""
STEP_TOLERANCE = 1e-4
_TOLERANCES = (1e-9, 0.01)
"""Below them lies the rounding of float32, and above them the estimate of an error is wrong."""
_FINEST_IN_SINGLE = 1e-6
FLAGS = {
    "dt": Flag(
        None,
        "the step of a flow's integrator, or auto for steps that choose themselves (default: "
        "the model's step, or auto for a System with neither noise nor after_step)",
        word=AUTO,
    ),
    "step_tolerance": Flag(
        None, f"the relative error of a step of --dt auto (default: {STEP_TOLERANCE:g})", extra=True
    ),
    "precision": Flag(
        "double",
        "single lets the rule compute in float32, which is much faster if it has a tanh, a "
        "sine or a noise; full takes the products with random matrices in float64 too",
        choices=("double", "single", "full"),
        unset="double",
        extra=True,
    ),
    "every": Flag(None, "the time between records (default: 1)"),
    "lyapunov": Flag(False, "measure the largest Lyapunov exponent", extra=True),
    "response_from": Flag(
        None,
        "measure the response to a small field that is on from this time, or with all the whole "
        "response G(t,s)",
        extra=True,
        word=ALL,
    ),
    "response_to": Flag(
        None, "for a System, the constant that this field displaces", extra=True, takes="name"
    ),
    "push": Flag(
        None,
        "the size of that field, for chaos or a rule that jumps (default: infinitesimal)",
        extra=True,
        unset="infinitesimal",
    ),
    "keep": Flag(
        None,
        "the agents of each variable whose paths each replica keeps (default: as many as fit "
        "20 MB)",
        extra=True,
        takes="count",
        unset="the default",
    ),
}


def grid_of(options: Mapping[str, Any]) -> TimeGrid:
    return TimeGrid(options["every"], unit="time units" if options["dt"] else "steps")


def options_of(model: Equations, asked: Mapping[str, Any]) -> dict[str, Any]:
    options = _times(model, asked)
    if asked["lyapunov"]:
        options["lyapunov"] = True
    if asked["precision"] != "double":
        options["precision"] = str(asked["precision"])
    if asked["precision"] == "single":
        if asked["lyapunov"] or (asked["response_from"] is not None and asked["push"] is None):
            raise InputError(
                "«lyapunov» and «response_from» follow a twin, which is so near to the state that "
                "float32 cannot tell the two apart: leave out «precision=single»"
                + ("" if asked["lyapunov"] else ", or give a finite «push»")
            )
        if options.get("step_tolerance", 1) < _FINEST_IN_SINGLE:
            raise InputError(
                f"«precision=single» cannot meet a «step_tolerance» below {_FINEST_IN_SINGLE:g}"
            )
    if asked["keep"] is not None:
        options["keep"] = checks.whole("«keep»", asked["keep"], 0)
    if constant := _constant_to_displace(model, asked):
        options["response_to"] = constant
    if asked["push"] is not None:
        if asked["response_from"] is None:
            raise InputError("«push» is the size of the field of «response_from»: give both")
        options["push"] = checks.in_any_unit("«push»", asked["push"], above=0)
    if isinstance(begin := asked["response_from"], str):
        if begin != ALL:
            raise InputError(f"«response_from» must be a time or {ALL!r}, not {begin!r}")
        options["response_from"] = ALL
    elif begin is not None:
        begin, grid = checks.in_any_unit("«response_from»", begin, minimum=0), grid_of(options)
        options["response_from"] = on_grid = grid.time(grid.first_from(begin))
        if not math.isclose(on_grid, begin):
            raise InputError(
                f"«response_from» {begin:g} falls between two records, which are "
                f"{grid.spacing:g} apart: give a multiple of that, or another «every»"
            )
    return options


def _times(model: Equations, asked: Mapping[str, Any]) -> dict[str, Any]:
    """The step is shortened, if need be, to fit between two records. A map has none."""
    every, dt = 1 if asked["every"] is None else asked["every"], asked["dt"]
    from ..rules import agents, signatures  # Imports numba.

    if isinstance(model, System):
        signatures.methods_of(model)
    else:
        agents.timed_methods(model)
        agents.couplings_of(model)  # A model's step may rest on their parameters.
    if dt is None and isinstance(model, System) and not is_map(model):
        dt = None if has_method(model, "noise") or has_method(model, "after_step") else AUTO
    is_auto = isinstance(dt, str) and dt == AUTO
    if asked["step_tolerance"] is not None and not is_auto:
        raise InputError("«step_tolerance» is that of «dt=auto»: give both")
    if isinstance(model, Map) or is_map(model):
        if dt is not None:
            raise InputError(f"«dt» is for flows: {model.name} is a map, whose step is 1")
        return {"dt": None, "every": checks.whole("«every»", every)}
    every = checks.real("«every»", every, minimum=1 / _EXTREME, largest=_EXTREME)
    every = int(every) if every.is_integer() and every < _WHOLE else every
    if is_auto:
        checks.in_any_unit(f"the time_step of {model.name}", model.time_step(), above=0)
        if signatures.draws_after_step(model):
            raise InputError(
                f"«dt=auto» is for flows without noise, and the after_step of {model.name} "
                "draws some: give a number for «dt»"
            )
        return {"dt": AUTO, "every": every, "step_tolerance": _tolerance(asked)}
    name = "«dt»"
    if dt is None:
        name, dt = f"the time_step of {model.name}", model.time_step()
    if (count := every / checks.in_any_unit(name, dt, above=0)) > _MOST_STEPS:
        raise InputError(
            f"a step of {dt:g} makes {count:.2g} steps between two records: give a longer «dt» "
            "or a shorter «every»"
        )
    return {"dt": every / math.ceil(count * (1 - 1e-9)), "every": every}


def _tolerance(asked: Mapping[str, Any]) -> float:
    if asked["step_tolerance"] is None:
        return STEP_TOLERANCE
    tolerance, (low, high) = checks.real("«step_tolerance»", asked["step_tolerance"]), _TOLERANCES
    if not low <= tolerance <= high:
        raise InputError(
            f"«step_tolerance» must lie between {low:g} and {high:g}, not {tolerance:g}"
        )
    return tolerance


def _constant_to_displace(model: Equations, asked: Mapping[str, Any]) -> str | None:
    name, responds = asked["response_to"], asked["response_from"] is not None
    if not isinstance(model, System):
        if name is not None:
            raise InputError(
                "«response_to» names a constant of a System. A Flow or a Map responds to its field "
                "h: give «response_from» alone"
            )
    elif responds != (name is not None):
        raise InputError(
            "the response of a System is to one of its constants, from some time on: give both "
            "«response_to» and «response_from»"
        )
    elif responds and not (isinstance(name, str) and name):
        raise InputError(f"«response_to» must be the name of a constant, not {name!r}")
    return name
