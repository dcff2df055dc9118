"""The compiled games.

Scores are kept multiplied by P (on-line) or N (batch), in float64. The payoffs are then integers,
which add up exactly at λ = 0 for any practical number of steps:

    on-line   Y ← (1 - λ/P) Y - a^μ A^μ - ε + η n
    batch     Y ← (1 - λ) Y - Σ_μ a^μ A^μ - Pε + Pη n

Here n is 1 for a strategy that is being played. Strategies and states are bits.
Word k = slot·words + w holds a slot of agents 64w to 64w + 63.
"""

from typing import Any, NamedTuple

import numpy as np

from eo_solver._kernels.jit import inlined, jit
from eo_solver._kernels.simd import load, popcount, splat, total

from .decisions import choose, reward
from .words import pay, sum_where

TRAIL = 240
"""The states of this many steps are tallied together: 15 in each of 16 counters of four bits."""
_LOW_BITS, _LOW_HALVES = np.uint64(0x1111111111111111), np.uint64(0x0F0F0F0F0F0F0F0F)


class Market(NamedTuple):
    """What never changes in one game."""

    strategies: Any
    """uint64, 1 for a = +1. On-line (P, slots·words); batch (slots·words, P)."""
    producers: Any
    """int32 (P,): their total bid."""
    decay: Any
    bonus: Any
    """-ε or -Pε. Like `decay`, float64 (64·words,); on-line, a number if all share it."""
    real: Any
    """uint64 (words,): the bits that are agents, and not padding."""
    impact: float
    """η or Pη."""
    sharpness: float
    """Of the decisions, in the units of Y, or 0 without noise."""
    coin_key: Any


class Agents(NamedTuple):
    """What changes. The last three follow the first slot only."""

    scores: Any
    """float64 (slots·words·64,)."""
    playing: Any
    """uint64 (slots·words,): the strategies in use."""
    active_steps: Any
    """int64 (64·words,)."""
    unswitched: Any
    """uint64 (2, words): who has been inactive throughout, and who active."""
    first_switch: Any
    """int64 (64·words,): when each agent left `unswitched`."""


@jit
def _tally(agents: Agents, start: int, trail: Any, steps: int) -> None:
    """Follow each agent through `trail[word, step]`, the first slot's states from time `start`."""
    _, _, active_steps, unswitched, first_switch = agents
    for w in range(len(trail)):
        states = trail[w]
        states[steps:] = 0
        for bit in range(4):
            counters, shift = splat(np.uint64(0), 16), splat(np.uint64(bit), 16)
            for step in range(0, TRAIL, 16):
                counters += load(states, step, 16) >> shift & splat(_LOW_BITS, 16)
            for half in (0, 4):
                sums = total(counters >> splat(np.uint64(half), 16) & splat(_LOW_HALVES, 16))
                for byte in range(8):
                    agent = np.uint64(64 * w + 8 * byte + half + bit)
                    active_steps[agent] += np.uint8(sums >> np.uint64(8 * byte))
        idle, busy = unswitched[0, w], unswitched[1, w]
        changes = np.uint64(0)
        for step in range(steps if idle | busy else 0):
            changes |= states[np.uint64(step)] ^ busy
        if changes & (idle | busy) == 0:
            continue
        for step in range(steps):
            word = trail[w, step]
            leaving = (idle & word) | (busy & ~word)
            if leaving:
                idle, busy = idle & ~word, busy & word
                for j in range(64):
                    if leaving >> np.uint64(j) & np.uint64(1):
                        first_switch[64 * w + j] = start + step
        unswitched[0, w], unswitched[1, w] = idle, busy


@inlined
def _pattern(history: int, uniforms: Any, step: int, count: int) -> Any:
    return np.uint64(history if history >= 0 else int(uniforms[np.uint64(step)] * count))


@jit
def play_online(
    market: Market,
    agents: Agents,
    start: int,
    update_every: int,
    uniforms: Any,
    pattern: int,
    returns: Any,
    patterns: Any,
    active: Any,
) -> int:
    """Play one step for each uniform number, and fill in A, μ and the number active.

    A `pattern` of -1 asks for random histories. Any other is the real history at time `start`,
    and the one after the last step is returned.
    """
    strategies, producers, decay, bonus, real, impact, sharpness, _ = market
    scores, playing, terms = agents.scores, agents.playing, (decay, bonus)
    count, words = len(producers), len(real)
    slots = len(playing) // words
    trail = np.empty((words, TRAIL), np.uint64)
    wait = update_every - start % update_every
    plain = slots == 1 and not (impact or sharpness)
    for first in range(0, len(uniforms), TRAIL):
        steps = min(TRAIL, len(uniforms) - first)
        counted, traders, buyers = False, 0, 0
        for step in range(first, first + steps):
            mu = _pattern(pattern, uniforms, step, count)
            if not counted:
                traders = buyers = 0
                for w in range(words):
                    trail[w, np.uint64(step - first)] = word = playing[w]
                    traders += popcount(word)
                    buyers += popcount(word & strategies[mu, w])
            active[step] = traders
            for k in range(words, len(playing)):
                traders += popcount(playing[k])
                buyers += popcount(playing[k] & strategies[mu, k])
            A = producers[mu] + 2 * buyers - traders
            returns[step, 0], patterns[step] = A, mu
            if pattern >= 0:  # Append the winning side: 1 for the buyers, and a coin on a tie.
                pattern = (2 * pattern + (A < 0 if A else uniforms[step] < 0.5)) % count

            wait -= 1
            bids = np.int64(mu) * len(playing)
            counted = plain and wait == 0 and step + 1 < first + steps
            if counted:  # The usual case: pay, decide and count the next step's bids in one pass.
                following = _pattern(pattern, uniforms, step + 1, count)
                traders = buyers = 0
                for w in range(words):
                    at = np.uint64(w)
                    word = pay(scores, w, strategies, bids + w, terms, w, A) & real[at]
                    playing[at] = trail[at, np.uint64(step + 1 - first)] = word
                    traders += popcount(word)
                    buyers += popcount(word & strategies[following, at])
            else:
                for k in range(0, len(playing), words):
                    for w in range(words):
                        pay(scores, k + w, strategies, bids + k + w, terms, w, A)
                if impact:
                    reward(scores, playing, impact)
                if wait == 0:
                    choose(market, scores, playing, start + step + 1)
            wait = wait or update_every
        _tally(agents, start + first, trail, steps)
    return pattern


@jit
def play_batch(
    market: Market, agents: Agents, start: int, returns: Any, active: Any, states: Any
) -> None:
    """Play one step for each row of `returns`, and fill in A^μ and the number active.

    `states[t]` receives the strategies in use, for the times that it has room for.
    """
    strategies, producers, decay, bonus, real, impact, _, _ = market
    scores, playing = agents.scores, agents.playing
    count, words = len(producers), len(real)
    trail = np.empty((words, TRAIL), np.uint64)
    buyers = np.empty(count, np.int64)
    part, field = np.empty(64, np.int32), np.empty(64)
    for step in range(len(returns)):
        t, A = start + step, returns[step]
        active[step], filled = 0, step % TRAIL + 1
        for w in range(words):
            trail[w, filled - 1] = playing[w]
            active[step] += popcount(playing[w])
        if filled == TRAIL or step == len(returns) - 1:
            _tally(agents, t + 1 - filled, trail, filled)
        traders = 0
        buyers[:] = 0
        for k in range(len(playing)):
            word = playing[k]
            if t < len(states):
                states[t, k] = word
            traders += popcount(word)
            for mu in range(count if word else 0):
                buyers[mu] += popcount(word & strategies[k, mu])
        net, largest = 0, 1
        for mu in range(count):
            A[mu] = producers[mu] + 2 * buyers[mu] - traders
            net += A[mu]
            largest = max(largest, abs(A[mu]))

        safe = (2**31 - 1) // largest  # This many patterns add up within an int32.
        for k in range(len(playing)):
            field[:] = -net
            for first in range(0, count, safe):
                sum_where(part, strategies[k, first : first + safe], A[first : first + safe])
                for j in range(64):
                    field[j] += 2.0 * part[j]
            agent = 64 * (k % words)
            for j in range(64):
                i, own = np.uint64(64 * k + j), np.uint64(agent + j)
                scores[i] = decay[own] * scores[i] - field[j] + bonus[own]
        if impact:
            reward(scores, playing, impact)
        choose(market, scores, playing, t + 1)
