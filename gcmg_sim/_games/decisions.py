"""Which strategies are played, compiled. `play.py` has the layout of the scores and the bits."""

import math
from typing import Any

import numpy as np

from eo_solver._kernels import coin_kernels
from eo_solver._kernels.coins import SQUARINGS
from eo_solver._kernels.jit import jit
from eo_solver._kernels.simd import load, not_negative, splat, store, where_set

from .words import exceeds


@jit
def choose(market: Any, scores: Any, playing: Any, t: int) -> None:
    """The strategies in use at time t."""
    if market.sharpness:
        _choose_with_noise(scores, playing, market.real, market.sharpness, market.coin_key, t)
    else:
        _choose_the_best(scores, playing, market.real)


@jit
def _choose_the_best(scores: Any, playing: Any, real: Any) -> None:
    """One slot: play if the score is not negative. More: play the best, and the first on a tie."""
    words, slots = len(real), len(playing) // len(real)
    for w in range(words):
        if slots == 1:
            playing[w] = real[w] & np.uint64(not_negative(load(scores, 64 * w, 64)))
            continue
        for slot in range(slots):
            playing[slot * words + w] = real[w]
        for late in range(words + w, slots * words, words):
            for early in range(w, late, words):
                better = exceeds(load(scores, 64 * late, 64), load(scores, 64 * early, 64))
                playing[late] &= better
                playing[early] &= ~better


@jit
def _choose_with_noise(
    scores: Any, playing: Any, real: Any, sharpness: float, key: Any, t: int
) -> None:
    """The logit rule: a strategy's chance goes as exp(y/T), and that of not trading as 1."""
    words, slots = len(real), len(playing) // len(real)
    coins, leads = coin_kernels.coins_at(sharpness, key, t), np.empty(64)
    for w in range(words):
        if slots == 1:
            playing[w] = real[w] & np.uint64(coin_kernels.upper(scores, 64 * w, coins, 64 * w))
        elif slots == 2:
            store(leads, 0, load(scores, 64 * w, 64) - load(scores, 64 * (words + w), 64))
            first = np.uint64(coin_kernels.upper(leads, 0, coins, 64 * w))
            playing[w], playing[words + w] = real[w] & first, real[w] & ~first
        else:
            playing[w::words] = 0
            for j in range(64):
                uniform = coin_kernels.output(coins[1], 64 * w + j) / 2.0**64
                slot = _one_of(scores[64 * w + j :: 64 * words], sharpness, uniform)
                playing[slot * words + w] |= real[w] & np.uint64(1) << np.uint64(j)


@jit
def _one_of(scores: Any, sharpness: float, uniform: float) -> int:
    best, total, rate = scores.max(), 0.0, sharpness * 2**SQUARINGS
    for score in scores:
        total += math.exp((score - best) * rate)
    left = uniform * total
    for slot in range(len(scores) - 1):
        left -= math.exp((scores[slot] - best) * rate)
        if left < 0:
            return slot
    return len(scores) - 1


@jit
def reward(scores: Any, playing: Any, amount: float) -> None:
    """The impact correction, for each strategy in use."""
    for k in range(len(playing)):
        store(scores, 64 * k, load(scores, 64 * k, 64) + where_set(playing[k], splat(amount, 64)))
