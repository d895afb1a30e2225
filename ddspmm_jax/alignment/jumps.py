"""A coarse search for where in the score each moment of the recording is, if anywhere.

The path follows the score's routes, or pays to leave them. Outside, it may wait while other sound goes by,
and pay again to enter anywhere. A cut is a leaving and an entering with no wait between.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import dtw, features
from ddspmm_jax.alignment.routes import Routes
from ddspmm_jax.alignment.warp import LEAST_KEY_GAIN
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part

POOL = 4  # frames to a step of the finest search
OUTSIDE = -1

_PROBE_POOL = 8
_PROBE_STEPS = 40
_MOST_PROBES = 6

# Gains are per second, on a scale from 0 for a chance pair of frames to 1 for the probes' fit.
_OUTSIDE_GAIN = 0.6
_PAUSE_GAIN = 0.3
_STEP_COSTS = np.array([0.1, 0.0, 0.1, 0.3], np.float32)  # of advancing 0 to 3 steps
_JUMP_COSTS = (0.05, 0.4)  # of entering or leaving: at a movement's ends, and elsewhere
_DOUBT_AMONG_OTHERS = 2.5
_LEAST_CONTRAST = 0.05  # between the probes' fit and chance, or a wrong score's gains would be vast

_FULL_CELLS = 4_000_000  # past this, the search keeps near the path of a coarser one
_SCALE = 3
_RADIUS_STEPS = 256
_REACH = len(_STEP_COSTS) - 1

Written = Callable[[np.ndarray, np.ndarray], np.ndarray]
_SLOWEST_PACE = 0.4  # the usual paces reach this far
_FASTEST_PACE = 2.5  # and this far


class Probe(NamedTuple):
    """What a few short stretches of the recording say of the whole."""

    key: int  # semitones from the score to the recording
    pace: float  # seconds of the score in a second of the recording
    fit: float  # the similarity of the recording and the right place in the score
    chance: float  # and of any place
    among_others: bool

    @property
    def doubt(self) -> float:
        """Others may cover a player for bars on end, so it takes more to show that the player has left."""
        return _DOUBT_AMONG_OTHERS if self.among_others else 1


class Path(NamedTuple):
    """A value for each step of POOL frames."""

    block: np.ndarray  # or OUTSIDE
    share: np.ndarray  # [steps, 2]: the step's start and end within the block, from 0 to 1
    entered: np.ndarray  # whether it came from outside
    pace: float
    key: int


class _States(NamedTuple):
    """The blocks in steps, end to end, with walls between them."""

    block: np.ndarray
    share: np.ndarray
    written: np.ndarray  # [states, features]
    first: np.ndarray  # each block's
    last: np.ndarray


def _states(routes: Routes, written: Written, step_s: float) -> _States:
    start_s, end_s = routes.spans_s.T
    counts = np.maximum(np.round((end_s - start_s) / step_s).astype(int), 1)
    block = np.concatenate([[OUTSIDE] * _REACH + [k] * count for k, count in enumerate(counts)])
    last = np.cumsum(counts + _REACH) - 1
    first = last - counts + 1
    share = ((np.arange(len(block)) - first[block])[:, None] + np.arange(2)) / counts[block, None]
    time_s = start_s[block, None] + share * (end_s - start_s)[block, None]
    return _States(block, share, written(*time_s.T) * (block != OUTSIDE)[:, None], first, last)


def _probe(recorded: np.ndarray, routes: Routes, written: Written, among_others: bool) -> Probe:
    """Lays each stretch anywhere in the score, in every key and at several tempi."""
    steps = features.pooled(recorded, _PROBE_POOL)
    steps = steps[steps[:, -1] <= max(0.5, steps[:, -1].min()), :-1]
    length = min(_PROBE_STEPS, len(steps))
    starts = np.linspace(0, len(steps) - length, min(-(-len(steps) // length), _MOST_PROBES)).astype(int)
    probes = steps[np.arange(length)[:, None] + starts]
    # Partials, unlike pitch classes, are compared only once the key is known.
    keys = np.stack([np.roll(probes, -key, axis=2) for key in range(1 if among_others else 12)], axis=2)
    keys = keys.reshape(length, -1, steps.shape[1])

    step_s = _PROBE_POOL * FRAME_S
    score_s = float(np.diff(routes.spans_s).sum())
    paces = [1.0, 0.5, 2.0]
    # A tempo far from the written one shows only in the lengths, if the recording holds all of the score.
    if not _SLOWEST_PACE < (overall := score_s / (len(steps) * step_s)) < _FASTEST_PACE:
        paces.append(overall)
    fits = []
    for pace in paces:
        chroma = _states(routes, written, step_s * pace).written[:, :-1]
        fits.append(dtw.best_fits(keys, chroma).reshape(len(starts), -1) / length)
    # Some stretches may be talk or another piece.
    fit = np.sort(fits, axis=1)[:, len(starts) // 3 :].mean(axis=1)
    pace, key = np.unravel_index((fit + LEAST_KEY_GAIN * (np.arange(fit.shape[1]) == 0)).argmax(), fit.shape)
    chance = np.roll(steps.mean(axis=0), -key) @ chroma.mean(axis=0)
    return Probe((int(key) + 6) % 12 - 6, paces[pace], float(fit[pace, key]), float(chance), among_others)


def _near(coarse: Path, states: _States, links: np.ndarray) -> list[np.ndarray]:
    """For each run of _RADIUS_STEPS steps, the states near the coarse path at about that time."""
    counts = states.last - states.first + 1
    centre = states.first[coarse.block] + (coarse.share[:, 0] * counts[coarse.block]).astype(int)
    centre = np.where(coarse.block == OUTSIDE, -1, centre // _RADIUS_STEPS).repeat(_SCALE)
    # A false start or a short repeat may be too brief for the coarse path, so every block's start is near.
    always = np.concatenate([links.ravel(), (states.first[:, None] + np.arange(-_REACH, 32)).ravel()])
    allowed = []
    for step in range(0, len(centre), _RADIUS_STEPS):
        near = np.unique(centre[max(step - _RADIUS_STEPS // 2, 0) : step + 3 * _RADIUS_STEPS // 2])
        index = near[near >= 0, None] * _RADIUS_STEPS + np.arange(-_RADIUS_STEPS // 2, 3 * _RADIUS_STEPS // 2)
        allowed.append(np.unique(np.append(index, always).clip(0, len(states.block) - 1)))
    return allowed


def _jump_costs(states: _States, routes: Routes) -> np.ndarray:
    """[2, states]: the costs of entering and of leaving. A movement's outer rests may be skipped."""
    jump_costs = np.full((2, len(states.block)), _JUMP_COSTS[1], np.float32)
    for side, (outer, step) in enumerate([(routes.opens, 1), (routes.closes, -1)]):
        for block in routes.block[outer]:
            inward = np.arange(states.first[block], states.last[block] + 1)[::step]
            jump_costs[side, inward[: 1 + np.argmax(states.written[inward, -1] < 0.5)]] = _JUMP_COSTS[0]
    return jump_costs


class _Trellis(NamedTuple):
    """What the search pays and gains. Totals are counted from that of staying outside throughout."""

    states: _States
    links: np.ndarray  # [links, 2]: from a block's end to another's start
    allowed: list[np.ndarray]  # the states of each run of _RADIUS_STEPS steps
    step_costs: np.ndarray
    jump_costs: np.ndarray


def _gain_factors(steps: np.ndarray, states: _States, probe: Probe, step_s: float) -> tuple[np.ndarray, ...]:
    """[steps, features] and [features, states], whose product is each step's gain in each state."""
    scale = step_s / max(probe.fit - probe.chance, _LEAST_CONTRAST)
    bar = scale * probe.chance + step_s * _OUTSIDE_GAIN / probe.doubt
    pause = steps[:, -1:]
    rest = states.written[:, -1]
    # A note loses in a pause. A rest neither gains nor loses, as the score may lack those who play then.
    weights = np.hstack([scale * steps[:, :-1], -bar * (1 - pause) - step_s * _PAUSE_GAIN * pause])
    return weights, np.vstack([np.roll(states.written[:, :-1], probe.key, axis=1).T * (1 - rest), 1 - rest])


def _forward(
    trellis: _Trellis, weights: np.ndarray, sounding: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each run's best totals; and before each step, the best total outside and the best state to leave."""
    states, links, allowed, costs, jump_costs = trellis
    total = np.full(len(states.block), -np.inf, np.float32)
    outside = np.zeros(len(weights) + 1, np.float32)
    exits = np.zeros(len(weights) + 1, int)
    totals = []
    for run, index in enumerate(allowed):
        rows = (weights[run * _RADIUS_STEPS :][:_RADIUS_STEPS] @ sounding[:, index]).astype(np.float32)
        gaps = np.flatnonzero(np.diff(index, prepend=-2) > 1)[:, None] + np.arange(_REACH)
        rows[:, states.block[index] == OUTSIDE] = rows[:, gaps.clip(max=len(index) - 1).ravel()] = -np.inf
        enter, leave = jump_costs[:, index]
        source, target = np.searchsorted(index, links).T
        now = total[index]
        for step, row in enumerate(rows, run * _RADIUS_STEPS):
            best = np.maximum(now - costs[0], outside[step] - enter)
            for advance in range(1, _REACH + 1):
                np.maximum(best[advance:], now[:-advance] - costs[advance], out=best[advance:])
            if len(links):
                np.maximum.at(best, target, now[source])
            now = np.add(row, best, out=row)
            leaving = now - leave
            best_exit = leaving.argmax()
            outside[step + 1] = max(outside[step], leaving[best_exit])
            exits[step + 1] = index[best_exit]
        total[:] = -np.inf
        total[index] = now
        totals.append(rows)
    return totals, outside, exits


def _backward(
    trellis: _Trellis, totals: list[np.ndarray], outside: np.ndarray, exits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best path's state at each step, and whether it came from outside."""
    _, links, allowed, costs, jump_costs = trellis

    def total_at(step: int, state: int) -> float:
        index = allowed[step // _RADIUS_STEPS]
        at = min(int(index.searchsorted(state)), len(index) - 1)
        return totals[step // _RADIUS_STEPS][step % _RADIUS_STEPS, at] if index[at] == state else -np.inf

    path = np.zeros(len(outside) - 1, int)
    entered = np.zeros(len(outside) - 1, bool)
    sources = {target: links[links[:, 1] == target, 0].tolist() for target in links[:, 1].tolist()}
    state = 0  # a wall, which stands for the outside
    for step in reversed(range(len(outside) - 1)):
        if not state and outside[step + 1] > outside[step]:
            state = int(exits[step + 1])
        path[step] = state
        if state:
            options = [(state - advance, cost) for advance, cost in enumerate(costs.tolist())]
            options += [(source, 0) for source in sources.get(state, ())]
            gains = [(total_at(step - 1, source) - cost, source) for source, cost in options if step]
            state = max([*gains, (outside[step] - jump_costs[0, state], 0)])[1]
            entered[step] = not state
    return path, entered


def _search(recorded: np.ndarray, routes: Routes, written: Written, probe: Probe, pool: int) -> Path:
    """Viterbi search, in steps of `pool` frames."""
    step_s = pool * FRAME_S
    steps = features.pooled(recorded, pool)
    states = _states(routes, written, step_s * probe.pace)
    pairs = [(states.last[a] - back, states.first[b]) for a, b in sorted(routes.links) for back in (0, 1)]
    links = np.array(pairs, int).reshape(-1, 2)
    if len(steps) * len(states.block) <= _FULL_CELLS or len(states.block) <= 4 * _RADIUS_STEPS:
        allowed = [np.arange(len(states.block))] * -(-len(steps) // _RADIUS_STEPS)
    else:
        allowed = _near(_search(recorded, routes, written, probe, pool * _SCALE), states, links)
    jump_costs = probe.doubt**2 * _jump_costs(states, routes)
    trellis = _Trellis(states, links, allowed, step_s * _STEP_COSTS, jump_costs)
    path, entered = _backward(trellis, *_forward(trellis, *_gain_factors(steps, states, probe, step_s)))
    return Path(states.block[path], states.share[path], entered, probe.pace, probe.key)


def find_path(bands: np.ndarray, parts: Sequence[Part], routes: Routes, among_others: bool) -> Path:
    """The best path for a recording's `bands`. `among_others` allows for players whom the score lacks."""
    recorded = features.recorded_harmony(bands, among_others)
    written = features.written_harmony(parts, among_others)
    return _search(recorded, routes, written, _probe(recorded, routes, written, among_others), POOL)
