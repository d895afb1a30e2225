"""The paths through a score that its repeats and jumps allow, as a graph of blocks of bars."""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.score import Score


class Routes(NamedTuple):
    """A block is a run of written bars that is always played whole. The score lists passes through blocks."""

    block: np.ndarray  # of each pass
    edges_s: np.ndarray  # [passes + 1]
    opens: np.ndarray  # whether each pass begins a movement

    @property
    def spans_s(self) -> np.ndarray:
        """[blocks, 2]: the start and end of each block's first pass."""
        first = np.unique(self.block, return_index=True)[1]
        return np.stack([self.edges_s[first], self.edges_s[first + 1]], axis=1)

    @property
    def links(self) -> set[tuple[int, int]]:
        """Which block may follow which within a movement. So any repeat may be taken or left out."""
        return {(int(self.block[k - 1]), int(self.block[k])) for k in np.flatnonzero(~self.opens)}

    @property
    def closes(self) -> np.ndarray:
        """Whether each pass ends a movement."""
        return np.append(self.opens[1:], True)

    def passes(self, blocks: Sequence[int], near: int) -> list[int]:
        """Passes through these blocks that keep to the score's order as long as can be, from `near` on."""
        found: list[int] = []
        while len(found) < len(blocks):
            reach = np.zeros(len(self.block), int)
            going = np.arange(len(self.block))
            for step, block in enumerate(blocks[len(found) :]):
                going = going[going + step < len(self.block)]
                going = going[self.block[going + step] == block]
                reach[going] += 1
            first = max(range(len(reach)), key=lambda k: (reach[k], k >= near, -abs(k - near)))
            near = first + int(reach[first])
            found += range(first, near)
        return found


def fold(score: Score) -> Routes:
    """A score without bars is one block."""
    start_s = min(p.onset_s[0] for p in score.parts if len(p.pitch))
    end_s = score.end_s
    bars = [bar for bar in score.bars if bar.end_s > bar.start_s]
    if bars:
        start_s = min(start_s, bars[0].start_s)
        end_s = max(end_s, bars[-1].end_s)
    if len({bar.place for bar in bars}) == len(bars) and len({bar.movement for bar in bars}) <= 1:
        return Routes(np.zeros(1, int), np.array([start_s, end_s]), np.ones(1, bool))
    after = collections.defaultdict(set)
    before = collections.defaultdict(set)
    for _, movement in itertools.groupby(bars, lambda bar: bar.movement):
        for a, b in itertools.pairwise([None, *(bar.place for bar in movement), None]):
            after[a].add(b)
            before[b].add(a)

    def begins_block(place: int) -> bool:
        return len(before[place]) > 1 or any(a is None or len(after[a]) > 1 for a in before[place])

    firsts = [bar for bar in bars if begins_block(bar.place)]
    edges_s = [start_s, *(bar.start_s for bar in firsts[1:]), end_s]
    opens = np.diff([bar.movement for bar in firsts], prepend=-1) != 0
    return Routes(np.unique([bar.place for bar in firsts], return_inverse=True)[1], np.array(edges_s), opens)
