"""What the figure scripts share: their flags, their kept points and their output."""

import argparse
import hashlib
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import eo_solver as eo
import gcmg_sim


class Study:
    """One figure in the making. Every point is a checkpoint file, so a rerun carries on."""

    def __init__(self, name: str, folder: Path, quick: bool) -> None:
        self._name, self._folder, self._quick = name, folder, quick
        self._findings: list[str] = []

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self._quick else full

    def _point(self, run: Callable[..., Any], model: eo.Model, options: dict[str, Any]) -> Any:
        key = hashlib.sha256(repr((model, sorted(options.items()))).encode()).hexdigest()[:12]
        path = self._folder / "points" / f"{run.__name__}_{model.name}_{key}.h5"
        return run(model, out=path, progress=sys.stderr.isatty(), **options)

    def solve(self, model: eo.Model, **options: Any) -> eo.Result:
        return self._point(eo.solve, model, options)

    def simulate(self, model: eo.Model, **options: Any) -> gcmg_sim.Simulation:
        return self._point(gcmg_sim.simulate, model, options)

    def report(self, label: str, **values: Any) -> None:
        self._findings.append(f"{label}: " + "; ".join(f"{k} = {v}" for k, v in values.items()))
        print(" ", self._findings[-1], flush=True)

    def save(self, figure: Any) -> None:
        stem = self._folder / self._name
        eo.plots.save(figure, f"{stem}.png", f"{stem}.pdf", dpi=100)
        if self._findings:
            Path(f"{stem}.txt").write_text("\n".join(self._findings) + "\n")


def main(*drawings: Callable[[Study], None]) -> None:
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the scripts")
    parser.add_argument("--out", type=Path, help="default: runs/figures, or runs/quick")
    flags = parser.parse_args()
    folder = flags.out or Path(__file__).parent / ("quick" if flags.quick else "figures")
    try:
        for draw in drawings:
            name, start = Path(draw.__code__.co_filename).stem, time.monotonic()
            print(name, flush=True)
            draw(Study(name, folder, flags.quick))
            print(f"  {folder / name}.png, {time.monotonic() - start:.0f} s", flush=True)
    except KeyboardInterrupt as stop:
        print("stopped: the same command carries on", file=sys.stderr)
        signum = getattr(stop, "signum", signal.SIGINT)
        if signum == signal.SIGINT:  # Die of it, so that a shell's loop stops too.
            signal.signal(signum, signal.SIG_DFL)
            signal.raise_signal(signum)
        sys.exit(128 + signum)
    except (eo.InputError, eo.RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, eo.InputError) else 1)
