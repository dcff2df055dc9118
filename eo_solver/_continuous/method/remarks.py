"""What a summary says about a run of continuous agents."""

from collections.abc import Iterator, Sequence

from ..._core.notes import Note
from ..._models.parameters import is_built_in
from ..._report.summary import Summary
from ..._solver.engine import Controls
from ..._solver.method import Remarks
from ..checks import CHECKS
from ..checks.controls.measured import Measured
from ..replica import AUTO, Reported, Trajectory, is_whole, precision_of


class ContinuousRemarks(Remarks):
    def heading(self) -> str:
        options, parts = self.settings.options, [f"{self.settings.method.name} method"]
        if options["dt"] == AUTO:
            parts.append(f"adaptive steps to {options['step_tolerance']:g}")
        elif options["dt"]:
            parts.append(f"dt = {options['dt']:.4g}")
        if (precision := precision_of(options)) != "double":
            parts.append(f"{precision} precision")
        if "response_from" in options:
            to = f" to {options['response_to']}" if "response_to" in options else ""
            since = "all times" if is_whole(options) else f"t = {options['response_from']}"
            push = f", with a push of {options['push']:g}" if "push" in options else ""
            parts.append(f"response{to} from {since}{push}")
        return ", ".join(parts)

    def notes(
        self, replicas: Sequence[Trajectory], summary: Summary, controls: Controls
    ) -> Iterator[Note | None]:
        settings = self.settings
        if settings.legacy and not is_built_in(self.model):
            yield Note(
                "this run began with the couplings of release 1.0, by which the answer can depend "
                "on the order of the agents. Unless its rule draws them all alike and at random, "
                "make the run again, with «overwrite=True»",
                "couplings",
            )
        measured = Measured(replicas, settings, controls)
        run = Reported(replicas, settings, *controls.window[:2], measured)
        for check in CHECKS:
            yield from (notes := check.judge(run, summary))
            if check.is_decisive and any(notes):
                return
