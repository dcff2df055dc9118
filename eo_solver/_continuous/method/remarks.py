"""What a summary says about a run of continuous agents."""

from collections.abc import Sequence

from ..._core import advice
from ..._models.parameters import is_built_in
from ..._report.summary import Summary
from ..._solver.method import Remarks
from ..checks import CHECKS
from ..replica import AUTO, Reported, Trajectory, is_single


class ContinuousRemarks(Remarks):
    def heading(self) -> str:
        options, parts = self.settings.options, [f"{self.settings.method.name} method"]
        if options["dt"] == AUTO:
            parts.append(f"adaptive steps to {options['step_tolerance']:g}")
        elif options["dt"]:
            parts.append(f"dt = {options['dt']:.4g}")
        if is_single(options):
            parts.append("single precision")
        if "response_from" in options:
            to = f" to {options['response_to']}" if "response_to" in options else ""
            parts.append(f"response{to} from t = {options['response_from']}")
        return ", ".join(parts)

    def notes(self, replicas: Sequence[Trajectory], summary: Summary) -> list[str | None]:
        model, settings = self.model, self.settings
        window = settings.grid.window(summary.info["window"], replicas[0].t)
        run, notes = Reported(replicas, settings, *window), list[str | None]()
        for check in CHECKS:
            notes += (own := check.judge(run, summary))
            if check.is_decisive and any(own):
                break
        if settings.legacy and not is_built_in(model):
            notes.append(
                "this run began with the couplings of release 1.0, by which the answer can depend "
                "on the order of the agents. Unless its rule draws them all alike and at random, "
                f"make the run again, with {advice.options(overwrite=True)}"
            )
        return notes
