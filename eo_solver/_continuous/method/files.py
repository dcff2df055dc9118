"""The names and the formats of the files of continuous agents."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import FileRefused
from ..._models.continuous import Gaussian, Spectrum
from ..._models.system import Equations, System
from ..._solver.method import Files
from ..._solver.settings import Settings
from ..replica import (
    AUTO,
    FINGERPRINT_COPIES,
    ControlRun,
    Trajectory,
    is_whole,
    precision_of,
    twins_of,
)

if TYPE_CHECKING:
    import h5py

_FORMAT_WITH_TWINS, _FORMAT_WITH_SIGNED_BLOCKS, _FORMAT_WITH_SYSTEMS = 4, 5, 5
"""The last has adaptive steps too, and every other option that release 1.0 lacks."""
_FORMAT_WITH_CONTROLS = 6
"""It has full precision, the whole response, finite pushes, tensors, delays and learning too."""


def _gaussian_in(fingerprint: Array) -> Gaussian | None:
    """The couplings of a file's `Flow` or `Map`. A `Spectrum` has its rising values there."""
    law = fingerprint[:FINGERPRINT_COPIES]
    if len(law) == FINGERPRINT_COPIES and (np.diff(law) >= -1e-9 * np.abs(law).max()).all():
        return None
    return Gaussian(*law[:3])


def _has_blocks(couplings: Gaussian | Spectrum | None) -> bool:
    """Whether `spectral` gives them an antisymmetric part of their own, made of 2 × 2 blocks."""
    if not isinstance(couplings, Gaussian):
        return False
    return couplings.spread > 0 and couplings.symmetry not in (0, 1)


class ContinuousFiles(Files):
    version = 3
    read_replica, read_control = staticmethod(Trajectory.read), staticmethod(ControlRun.read)

    def name_parts(self, method: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        parts = {"": f"{method}_lyapunov" if "lyapunov" in asked else method}
        keys = ("dt", "step_tolerance", "every", "response_from", "response_to", "push", "keep")
        parts |= {key: asked[key] for key in keys if key in asked}
        return parts | ({} if (own := precision_of(asked)) == "double" else {"precision": own})

    def gives_saved_values(
        self, model: Equations, settings: Settings, path: Path, index: int
    ) -> bool:
        from ..._files import reading  # Imports h5py, unlike --help.
        from ..rules.trial import trial
        from ..twins.group import series_of_twins

        def saved(file: "h5py.File") -> tuple[list[str], Array, float | None]:
            longest = file["rule/longest_step"][0] if "rule/longest_step" in file else None
            return reading.header(file)["series"].split(), file["rule/fingerprint"][()], longest

        series, fingerprint, longest = reading.read(path, "solver", saved)
        now = trial(model, settings.copies)
        if longest not in (None, min(now.rule.longest_step(), settings.grid.spacing)):
            raise FileRefused(
                f"{path} has adaptive steps of at most {longest:g}, and the time_step of "
                f"{model.name} now gives another limit"
            )
        names = [*now.series, *series_of_twins(now, settings)]
        if now.unseeded and series == names:  # Its values never repeat, so the code has to tell.
            return True
        return series == names and now.has(fingerprint)

    def version_for(self, model: Equations, settings: Settings) -> int:
        options = settings.options
        from ..rules.trial import has_memory, tensor_order

        is_new = precision_of(options) == "full" or is_whole(options) or "push" in options
        is_new = is_new or bool(settings.controls and settings.replicas > 1)
        if is_new or tensor_order(model) or has_memory(model):
            return _FORMAT_WITH_CONTROLS
        has_new_options = options["dt"] == AUTO or options.keys() & {"keep", "precision"}
        if isinstance(model, System) or has_new_options:
            return _FORMAT_WITH_SYSTEMS
        return _FORMAT_WITH_TWINS if twins_of(options, settings.grid) else self.version


class SpectralFiles(ContinuousFiles):
    def version_for(self, model: Equations, settings: Settings) -> int:
        if not (isinstance(model, System) or settings.legacy) and _has_blocks(model.couplings()):
            return max(_FORMAT_WITH_SIGNED_BLOCKS, super().version_for(model, settings))
        return super().version_for(model, settings)

    def is_legacy(self, file: "h5py.File") -> bool:
        if file.attrs["format_version"] >= _FORMAT_WITH_SIGNED_BLOCKS:
            return "rule/legacy" in file
        return _has_blocks(_gaussian_in(file["rule/fingerprint"][()]))
