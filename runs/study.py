"""What the figure scripts share: their flags, their kept points and their output."""

import argparse
import hashlib
import json
import re
import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import eo_solver as eo
import gcmg_sim


class Solved:
    """What is kept of a finished solve: σ²(t), and the JSON of some windows."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as kept:
            self.sigma2, self.sigma2_err = kept["sigma2"], kept["sigma2_err"]
            self.windows = json.loads(kept["windows"].item())
        self.t, self.info = np.arange(len(self.sigma2)), self.windows[-1]

    def __getitem__(self, name: str) -> eo.Estimate:
        """Over the last of the windows."""
        return eo.Estimate(self.info[name]["mean"], self.info[name]["stderr"])


def _keep(path: Path, value: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    (partial := path.with_suffix(".partial")).write_text(json.dumps(value))
    partial.replace(path)


def _solved_with_a_stable_step(model: Any, options: dict[str, Any]) -> eo.Result | None:
    """None if the model's own growth is unbounded."""
    try:
        return eo.solve(model, **options)
    except eo.RunError as error:
        if "own growth" in str(error):
            return None
        if (shorter := re.search(r"dt=([\d.e+-]*\d)", str(error))) is None:
            raise
    return _solved_with_a_stable_step(model, options | {"dt": float(shorter[1])})


class Study:
    """One figure in the making. Every point has a file, so a rerun carries on."""

    def __init__(self, name: str, folder: Path, quick: bool) -> None:
        self.stem, self._folder, self._quick = folder / name, folder, quick
        self._findings: list[str] = []

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self._quick else full

    def _path(self, kind: str, model: eo.Model, options: dict[str, Any]) -> Path:
        key = hashlib.sha256(repr((model, sorted(options.items()))).encode()).hexdigest()[:12]
        return self._folder / "points" / f"{kind}_{model.name}_{key}.h5"

    def solve(self, model: eo.Model, windows: Sequence[Any] = (None,), **options: Any) -> Solved:
        """A checkpoint is large, so it goes once its run has ended."""
        checkpoint = self._path("solve", model, options | {"windows": windows})
        if not (path := checkpoint.with_suffix(".npz")).exists():
            run = eo.solve(model, out=checkpoint, progress=sys.stderr.isatty(), **options)
            text = json.dumps([run.summary(window).as_dict() for window in windows])
            partial = path.with_suffix(".partial.npz")
            np.savez(partial, sigma2=run.sigma2, sigma2_err=run.sigma2_err, windows=text)
            partial.replace(path)
            checkpoint.unlink()
        return Solved(path)

    def measured(self, measure: Callable[[eo.Result], Any], model: Any, **options: Any) -> Any:
        """What `measure` finds in a short solve, as JSON holds it. None if the state blows up."""
        if not (path := self._path("solve", model, options).with_suffix(".json")).exists():
            run = _solved_with_a_stable_step(model, options)
            _keep(path, run and measure(run))
        return json.loads(path.read_text())

    def simulate(self, model: eo.Model, **options: Any) -> gcmg_sim.Simulation:
        path = self._path("simulate", model, options)
        return gcmg_sim.simulate(model, out=path, progress=sys.stderr.isatty(), **options)

    def averages(self, model: eo.Model, **options: Any) -> dict[str, eo.Estimate]:
        """Of a simulation of which nothing else is kept."""
        if not (path := self._path("simulate", model, options).with_suffix(".json")).exists():
            summary = gcmg_sim.simulate(model, progress=sys.stderr.isatty(), **options).summary()
            _keep(path, dict(summary))
        return {name: eo.Estimate(*pair) for name, pair in json.loads(path.read_text()).items()}

    def report(self, label: str, **values: Any) -> None:
        self._findings.append(f"{label}: " + "; ".join(f"{k} = {v}" for k, v in values.items()))
        print(" ", self._findings[-1], flush=True)

    def save(self, figure: Any) -> None:
        eo.plots.save(figure, f"{self.stem}.png", f"{self.stem}.pdf", dpi=100)
        if self._findings:
            Path(f"{self.stem}.txt").write_text("\n".join(self._findings) + "\n")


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
