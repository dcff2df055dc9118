"""A result's correlation and response, as functions of two times."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ..._core import checks, console
from ..._core.errors import InputError
from ..._core.notes import Fault
from ..._machine import resources
from ..._report.curves import yields_to_a_series
from ..._report.summary import Summary
from ..._statistics import surfaces
from ..._statistics.estimates import Curve
from ..._statistics.paths import Choice, Function, SampledPaths
from ..._statistics.surfaces import Surface
from .curves import Measurements, Times, doubts_of_paths, over_changing_times

_OF_BOTH = ("size", "step", "rounding", "range", "failed", "couplings", "estimator")
_OF_A_RESPONSE = (*_OF_BOTH, "twin", "push", "dead_steps")
"""The codes of the notes that a correlation and a response repeat, as warnings."""
_MOST_EXPORTED = 2048
"""A dataset has the correlation of more records only if it has their response too."""


def _warn_of(summary: Summary, codes: Sequence[str]) -> None:
    for note in summary.notes:
        if isinstance(note, Fault) or note.code in codes:
            console.warn(note)


class TwoTimes(Measurements):
    def _latest_summary(self) -> Summary:
        """Its notes cover the run to its end, whatever window was asked for."""
        last = len(self._t) - 1
        return self.summary(tuple(map(self._grid.time, self._grid.window(None, last))))

    def _room_for_a_surface(self) -> None:
        needed, free = 16 * len(self._t) ** 2, resources.available_memory()
        remedy = "it grows as the square of the records, so solve with a longer «every»"
        resources.require_space(needed, free, "memory for a function of two times", remedy)

    def _correlation(
        self, of: Choice, through: Function | None
    ) -> tuple[Surface, SampledPaths | None]:
        self._room_for_a_surface()
        if (packed := self._views.correlations(of)) is not None:
            if through is not None:
                raise InputError(
                    "this run has kept its correlation and no paths: leave out through"
                )
            return surfaces.of_triangles(self._t.copy(), packed, symmetric=True), None
        paths = self._views.sampled_paths(of, 0, len(self._t) - 1)
        if through is not None:
            paths.refuse_mixed_times(through)
            paths = paths.through(through)
        factors = paths.values.reshape(*paths.values.shape[:2], -1)
        return surfaces.of_factors(self._t.copy(), list(factors), 1 / factors.shape[2]), paths

    def _response(self, of: Choice, integrated: bool = False) -> Surface:
        packed = self._views.responses(of)
        self._room_for_a_surface()
        return surfaces.of_triangles(self._t.copy(), packed, summed=integrated)

    def _by_lag(self, of: Choice, window: Times) -> tuple[Curve, Summary]:
        packed, summary = self._views.responses(of), self.summary(window)
        records = self._grid.window(summary.info["window"], len(self._t) - 1)
        return surfaces.along_diagonals(self._t.copy(), packed, *records), summary

    @yields_to_a_series
    def two_time_correlation(self, of: Choice = None, through: Function | None = None) -> Surface:
        """C(t, s) = ⟨x(t)·x(s)⟩, over the kept agents. The mean of x is not taken off.

        For two-state agents it is their `C`, which in a game is w·⟨x(t)·x(s)⟩ + c₀, with the two
        numbers of the model's `weights`.

        Args:
            of: What x is, as for `kept_paths`.
            through: A function to apply to each value of x first, such as `np.tanh`.

        Example:
            >>> result = eo.solve(eo.Network(gain=0, temperature=1), time=4, copies=4096)
            >>> print(result.two_time_correlation().mean[4].round(1))
            [0.  0.  0.1 0.4 1. ]
        """
        found, paths = self._correlation(of, through)
        _warn_of(self._latest_summary(), _OF_BOTH)
        for doubt in doubts_of_paths(paths) if paths else ():
            console.warn(doubt)
        return found

    @yields_to_a_series
    def two_time_response(self, of: Choice = None, integrated: bool = False) -> Surface:
        """G(t, s): the change at the time t, for a unit field from the record s to the next.

        Continuous agents and systems need a run with `response_from="all"`. For two-state agents it
        is their `G`. It is 0 unless t is after s.

        Args:
            of: The name of a system's variable, by default the first that responds; or the number
                of a row of the output of a `Flow` or a `Map`, by default the first.
            integrated: Give χ(t, s) instead, for a field that is on from s: the sum of G from s on.

        Example:
            >>> result = eo.solve(eo.SK(), copies=20_000, steps=3)
            >>> print(result.two_time_response().mean[1].round(1))
            [0.8 0.  0.  0. ]
        """
        found = self._response(of, checks.switch("integrated", integrated))
        _warn_of(self._latest_summary(), _OF_A_RESPONSE)
        return found

    @yields_to_a_series
    def response_function(self, of: Choice = None, window: Times = None) -> Curve:
        """G(s + τ, s), averaged over the times in the window, for τ up to half of the window.

        It warns if the window is still drifting.

        Args:
            of: What responds, as for `two_time_response`.
            window: The first and last time, by default those of the summary.
        """
        found, summary = self._by_lag(of, window)
        _warn_of(summary, _OF_A_RESPONSE)
        if self._is_drifting(window):
            console.warn(over_changing_times(summary, "the response"))
        return found

    def _conjugate(self, of: Choice, through: Function | None) -> tuple[Surface, Surface]:
        state = self._views.correlated_with_response(of, through)
        chi = TwoTimes.two_time_response(self, of, integrated=True)
        return self._correlation(state, through)[0], chi

    def _at_two_times(self) -> Iterator[tuple[str, Surface | Curve]]:
        """All that it can give, by their names in a dataset."""
        for end, of in self._views.variables_at_two_times().items():
            end, responds = end and f"_{end}", False
            with suppress(InputError):
                yield f"two_time_response{end}", self._response(of)
                responds = True
                yield f"response_function{end}", self._by_lag(of, None)[0]
            if responds or len(self._t) <= _MOST_EXPORTED:
                with suppress(InputError):
                    yield f"two_time_correlation{end}", self._correlation(of, None)[0]


def response_against_correlation(
    result: TwoTimes, of: Choice, through: Function | None
) -> tuple[Surface, Surface]:
    """C and χ of one variable."""
    return result._conjugate(of, through)
