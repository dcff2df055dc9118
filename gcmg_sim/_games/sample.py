"""One game: its random streams, its record, and playing it on for a block of steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eo_solver._core.arrays import aligned
from eo_solver._kernels import coins
from eo_solver._models.parameters import option

from . import decisions, play, tallies
from .record import NEVER, Record
from .settings import CORRELATION_TIMES, GameSettings

_PRODUCERS, _SCORES, _PATTERNS, _FIRST_HISTORY, _STRATEGIES = range(5)
_COINS = (0, 1)
"""The strategies have taken all the further single numbers."""


def _stream(settings: GameSettings, sample: int, *purpose: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(settings.seed, spawn_key=(sample, *purpose)))


def _padded(values: Any, settings: GameSettings) -> NDArray[np.float64]:
    """One value for each bit."""
    padded = np.zeros(64 * settings.players.words)
    padded[: settings.players.agents] = values
    return aligned(padded)


def draw_market(settings: GameSettings, sample: int) -> play.Market:
    """An agent's strategies depend on the seed, the sample, P and its own index alone."""
    people, count = settings.players, settings.patterns
    slots = [
        _stream(settings, sample, _STRATEGIES + slot).random_raw((people.words, count))
        for slot in range(people.slots)
    ]
    strategies = slots[0] if len(slots) == 1 else np.concatenate(slots)
    stream, buyers = _stream(settings, sample, _PRODUCERS), np.zeros(count, np.int32)
    for first in range(0, people.producers, 64):
        words = stream.random_raw(count) >> np.uint64(max(first + 64 - people.producers, 0))
        tallies.add_ones(buyers, words)

    lam = settings.model.lam if settings.agent_lam is None else settings.agent_lam
    epsilon = people.epsilon if settings.agent_epsilon is None else settings.agent_epsilon
    terms = [
        1 - (lam if settings.batch else lam / count),
        0.0 - epsilon * settings.returns_per_step,
    ]
    if settings.batch or any(np.ndim(term) for term in terms):
        terms = [_padded(term, settings) for term in terms]
    return play.Market(
        strategies if settings.batch else np.ascontiguousarray(strategies.T),
        2 * buyers - np.int32(people.producers),
        terms[0],
        terms[1],
        np.packbits(_padded(1, settings) > 0, bitorder="little").view(np.uint64),
        option(settings.model, "impact") * settings.returns_per_step,
        coins.sharpness(settings.model.decision_noise() * settings.score_unit),
        np.uint64(_stream(settings, sample, *_COINS).random_raw()),
    )


def _begin(settings: GameSettings, sample: int, market: play.Market) -> Record:
    people = settings.players
    shape = (64 * people.words, people.slots)
    bias = np.random.Generator(_stream(settings, sample, _SCORES)).standard_normal(shape).T
    scores = np.ascontiguousarray(settings.y0_spread * bias)
    scores[0] += settings.model.y0
    scores *= settings.score_unit
    playing = np.zeros(people.slots * people.words, np.uint64)
    decisions.choose(market, scores.ravel(), playing, 0)
    first_history = int(_stream(settings, sample, _FIRST_HISTORY).random_raw()) % settings.patterns
    return Record(
        t=-1,
        pattern=first_history if settings.history == "real" else -1,
        bin_width=1,
        scores=scores.ravel(),
        playing=playing,
        active_steps=np.zeros(64 * people.words, np.int64),
        unswitched=np.zeros((2, people.words), np.uint64),
        first_switch=np.full(64 * people.words, NEVER),
        first_state=np.zeros(people.words, np.uint64),
        bins=np.zeros((2, 0), np.int64),
        histogram=np.zeros(2 * people.total + 1, np.int64),
        by_pattern=np.zeros((2, settings.patterns), np.int64),
        lagged=np.zeros(len(settings.lags), np.int64),
        last_sizes=np.zeros(settings.lags.max(initial=0), np.int32),
        states=np.zeros((0, len(playing)), np.uint64),
        returns=np.zeros((0, settings.returns_per_step), np.int32),
        patterns=np.zeros(0, np.int32),
    )


def _resized(array: NDArray[Any], rows: int) -> NDArray[Any]:
    resized = np.zeros((rows, *array.shape[1:]), array.dtype)
    resized[: len(array)] = array[:rows]
    return resized


class Sample:
    def __init__(self, settings: GameSettings, index: int, record: Record | None) -> None:
        self._settings, self._index = settings, index
        self._market = draw_market(settings, index)
        self.record = record = record or _begin(settings, index, self._market)

        record.scores = aligned(record.scores)
        # Bins that were merged for a longer target stay so.
        times, width = settings.steps + 1, max(settings.bin_width, record.bin_width)
        record.bins, record.bin_width = record.binned(width, -(-times // width)), width
        if settings.batch:
            record.states = _resized(record.states, min(times, CORRELATION_TIMES))
        if settings.series:
            record.returns = _resized(record.returns, times)
            record.patterns = _resized(record.patterns, 0 if settings.batch else times)

        # A block takes some tens of milliseconds. Its buffers are kept: fresh pages are slow.
        block = min(
            times, 1 + 10**9 // (settings.returns_per_step * (record.scores.size + 100)), 2**17
        )
        self._returns = np.empty((block, settings.returns_per_step), np.int32)
        self._patterns, self._active = np.zeros((2, block), np.int32)
        self._uniforms = np.empty(block)
        self._sizes = np.empty(len(record.last_sizes) + block, np.int32)

    def play(self) -> None:
        """Play one block, and never across the end of the burn-in."""
        settings, record = self._settings, self.record
        start, measuring = record.t + 1, record.t >= settings.burn_in
        last = settings.steps if measuring else settings.burn_in
        count = min(last - record.t, len(self._active))
        if record.t == settings.burn_in:
            record.active_steps[:] = 0
            record.first_state[:] = record.playing[: len(record.first_state)]
            record.unswitched[:] = self._market.real & [~record.first_state, record.first_state]

        agents = play.Agents(*(getattr(record, name) for name in play.Agents._fields))
        returns, patterns, active = self._returns[:count], self._patterns, self._active
        if settings.batch:
            play.play_batch(self._market, agents, start, returns, active, record.states)
        else:
            # Each number takes one draw, so the stream's position is the time.
            stream = _stream(settings, self._index, _PATTERNS).advance(start)
            uniforms = np.random.Generator(stream).random(out=self._uniforms[:count])
            every, pattern = settings.update_every, record.pattern
            record.pattern = play.play_online(
                self._market, agents, start, every, uniforms, pattern, returns, patterns, active
            )
        record.t += count

        tallies.add_to_bins(record.bins, record.bin_width, start, returns, active)
        if settings.series:
            record.returns[start : start + count] = returns
            if not settings.batch:
                record.patterns[start : start + count] = patterns[:count]
        if measuring:
            tallies.add_returns(record.histogram, record.by_pattern, returns, patterns)
        if measuring and (old := len(record.last_sizes)):
            sizes = self._sizes[: old + count]
            sizes[:old] = record.last_sizes
            np.abs(returns[:, 0], out=sizes[old:])
            tallies.add_lagged(record.lagged, settings.lags, sizes, old)
            record.last_sizes[:] = sizes[count:]
