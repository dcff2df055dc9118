"""The compiled games.

Scores are kept multiplied by P (on-line) or N (batch), in float64. The payoffs are then integers,
which add up exactly at λ = 0 for any practical number of steps:

    on-line   Y ← (1 - λ/P) Y - a^μ A^μ - ε
    batch     Y ← (1 - λ) Y - Σ_μ a^μ A^μ - Pε

Strategies and states are bits. Word k = slot·words + w holds one slot of the agents 64w to 64w + 63.
"""

from typing import Any, NamedTuple

import numpy as np

from eo_solver._jit import jit

from ._words import count_ones, exceeds, pay, popcount, sum_where


class Market(NamedTuple):
    """What never changes in one game."""

    strategies: Any
    """uint64, 1 for a = +1. On-line (P, slots·words); batch (slots·words, P)."""
    producers: Any
    """int32 (P,): their total bid."""
    decay: Any
    cost: Any
    """float64 (64·words,), as is `decay`."""
    real: Any
    """uint64 (words,): the bits that are agents, and not padding."""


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
def choose(scores: Any, playing: Any, real: Any) -> None:
    """One slot: play if the score is not negative. More: play the best, and the first on a tie."""
    words, slots = len(real), len(playing) // len(real)
    for w in range(words):
        if slots == 1:
            word = np.uint64(0)
            for j in range(64):
                word |= np.uint64(scores[64 * w + j] >= 0) << np.uint64(j)
            playing[w] = real[w] & word
            continue
        for slot in range(slots):
            playing[slot * words + w] = real[w]
        for late in range(words + w, slots * words, words):
            for early in range(w, late, words):
                better = exceeds(scores, 64 * late, scores, 64 * early)
                playing[late] &= better
                playing[early] &= ~better


@jit
def _watch(t: int, playing: Any, recent: Any, unswitched: Any, first_switch: Any) -> int:
    """Add the first slot's state at time t to the tallies, and count who plays it."""
    active = 0
    for w in range(unswitched.shape[1]):
        word = playing[w]
        active += popcount(word)
        count_ones(recent, 64 * w, word)
        leaving = (unswitched[0, w] & word) | (unswitched[1, w] & ~word)
        if leaving:
            unswitched[0, w] &= ~word
            unswitched[1, w] &= word
            for j in range(64):
                if leaving >> np.uint64(j) & np.uint64(1):
                    first_switch[64 * w + j] = t
    return active


@jit
def _carry(recent: Any, active_steps: Any) -> None:
    """Empty the 8-bit counters. It must happen within 255 steps."""
    for i in range(len(recent)):
        active_steps[i] += recent[i]
        recent[i] = 0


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
    strategies, producers, decay, cost, real = market
    scores, playing, active_steps, unswitched, first_switch = agents
    count, words = len(producers), len(real)
    slots = len(playing) // words
    recent = np.zeros(64 * words, np.uint8)
    wait = update_every - start % update_every
    for step in range(len(uniforms)):
        mu = pattern if pattern >= 0 else int(uniforms[step] * count)
        A = np.int64(producers[mu])
        for k in range(len(playing)):
            A += 2 * popcount(playing[k] & strategies[np.uint64(mu), k]) - popcount(playing[k])
        returns[step, 0], patterns[step] = A, mu
        active[step] = _watch(start + step, playing, recent, unswitched, first_switch)
        if step % 255 == 254:
            _carry(recent, active_steps)

        wait -= 1
        for slot in range(slots):
            for w in range(words):
                k = np.uint64(slot * words + w)
                bids = strategies[np.uint64(mu), k]
                solvent = pay(scores, 64 * np.int64(k), decay, cost, 64 * w, bids, A)
                if wait == 0:
                    playing[k] = solvent & real[w]
        if wait == 0:
            wait = update_every
            if slots > 1:
                choose(scores, playing, real)
        if pattern >= 0:  # Append the winning side: 1 for the buyers, and a coin on a tie.
            pattern = (2 * pattern + (A < 0 if A else uniforms[step] < 0.5)) % count
    _carry(recent, active_steps)
    return pattern


@jit
def play_batch(
    market: Market, agents: Agents, start: int, returns: Any, active: Any, states: Any
) -> None:
    """Play one step for each row of `returns`, and fill in A^μ and the number active.

    `states[t]` receives the strategies in use, for the times that it has room for.
    """
    strategies, producers, decay, cost, real = market
    scores, playing, active_steps, unswitched, first_switch = agents
    count, words = len(producers), len(real)
    recent = np.zeros(64 * words, np.uint8)
    buyers = np.empty(count, np.int64)
    part, field = np.empty(64, np.int32), np.empty(64)
    for step in range(len(returns)):
        t, A = start + step, returns[step]
        active[step] = _watch(t, playing, recent, unswitched, first_switch)
        if step % 255 == 254:
            _carry(recent, active_steps)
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
                scores[i] = decay[own] * scores[i] - field[j] - cost[own]
        choose(scores, playing, real)
    _carry(recent, active_steps)
