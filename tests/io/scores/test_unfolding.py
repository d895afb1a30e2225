import itertools
import random

import pytest

from ddspmm_jax.io.scores.musicxml.movements import find_movements
from ddspmm_jax.io.scores.musicxml.signs import Jump, Signs
from ddspmm_jax.io.scores.musicxml.unfolding import unfold


class Composer:
    """Builds a form from its meaning, so the right order is known without reading any sign."""

    def __init__(self, seed):
        self.random, self.bars = random.Random(seed), []

    def plain(self):
        first = len(self.bars)
        self.bars += [Signs() for _ in range(self.random.randint(1, 3))]
        return list(range(first, len(self.bars)))

    def section(self, needs_sign):
        """Its bars with its repeat and without, and whether an end repeat would stop at its end."""
        body, kind = self.plain(), self.random.choice(["plain", "repeat", "endings", "first ending"])
        if kind == "plain":
            return body, body, False
        self.bars[body[0]].forward = needs_sign or self.random.random() < 0.5
        times = self.random.randint(2, 3)
        if kind == "repeat":
            self.bars[-1].times = times
            return body * times, body, True
        played = []
        for passes in [range(1, times), [times]][: 1 + (kind == "endings")]:
            ending = self.plain()
            self.bars[ending[0]].ending, self.bars[-1].ending_stops = frozenset(passes), True
            self.bars[-1].times = 2 * (times not in passes)
            played += (body + ending) * len(passes)
        if kind == "endings":
            return played, body + ending, True
        rest = self.plain()
        return played + body + rest, body + rest, False

    def passage(self, opens=False):
        full, short, closed = [], [], opens
        for _ in range(self.random.randint(1, 3)):
            repeated, once, closed = self.section(needs_sign=not closed)
            full, short = full + repeated, short + once
        return full, short

    def movement(self):
        first = len(self.bars)
        kind = self.random.choice(["straight", "fine", "coda"])
        opening = self.passage(opens=True)[0] if self.random.random() < 0.5 else []
        main, again = self.passage(opens=not opening)
        order = opening + main
        if kind != "straight":
            self.bars[main[0]].segno = "s" if opening else None
            self.bars[-1].fine, self.bars[-1].to_coda = (True, None) if kind == "fine" else (False, "c")
            order += self.passage()[0] + again
            self.bars[-1].jump = Jump("s" if opening else None)
        if kind == "coda":
            order += (coda := self.passage()[0])
            self.bars[coda[0]].coda = "c"
        if len(self.bars) == first + 1:
            order += self.plain()
        for number, bar in enumerate(self.bars[first:], 1):
            bar.label = str(number)
        return order


def test_any_well_formed_work_unfolds_as_it_was_composed():
    for seed in range(500):
        composer = Composer(seed)
        expected = [composer.movement() for _ in range(1 + seed % 3)]
        found = []
        for movement in find_movements(composer.bars):
            order, faults = unfold(composer.bars[movement.start : movement.stop])
            found.append([movement.start + place for place in order])
            assert not faults, seed
        assert found == expected, seed


def test_any_jumble_of_signs_plays_every_bar_and_ends():
    choices = {
        "forward": [True], "times": [2, 2, 3], "after_jump": [True], "ending_stops": [True], "fine": [True],
        "ending": [frozenset(passes) for passes in ([1], [2], [1, 2], [3], [])], "segno": ["", "a"],
        "coda": ["", "a"], "to_coda": ["", "a"], "coda_sign": ["start", "end"], "barline": ["final"],
        "jump": [Jump(None), Jump("a", "coda"), Jump("", "fine", True, False)],
        "heading": ["trio", "movement"],
    }  # fmt: skip
    for seed in range(2000):
        draw = random.Random(seed)
        bars = [
            Signs(
                draw.choice("0123X"),
                **{k: draw.choice(v) for k, v in choices.items() if draw.random() < 0.15},
            )
            for _ in range(draw.randint(1, 12))
        ]
        movements = find_movements(bars)
        assert list(itertools.chain(*movements)) == list(range(len(bars))), seed
        order, _ = unfold(bars)
        assert set(order) == set(range(len(bars))) and len(order) < 30 * len(bars), seed


def test_a_rondo_written_as_endings():
    """The refrain is bar 0. Its last ending is its first, which holds the fine."""
    endings = [
        ({1, 5}, {"fine": True, "times": 3}),
        ({2}, {"times": 2}),
        ({3}, {"times": 2}),
        ({4}, {"jump": Jump(None)}),
    ]
    bars = [
        Signs(),
        *(Signs(ending=frozenset(passes), ending_stops=True, **signs) for passes, signs in endings),
    ]
    assert unfold(bars) == ([0, 1, 0, 2, 0, 3, 0, 4, 0, 1], [])


def test_a_dal_segno_without_its_sign_is_reported():
    order, (fault,) = unfold([Signs("1"), Signs("2", jump=Jump(""))])
    assert order == [0, 1] and "bar 2" in fault


@pytest.mark.parametrize(("length", "barline", "count"), [(60, "", 2), (60, "double", 1), (20, "", 1)])
def test_a_new_metre_and_tempo_start_a_movement_unless_they_end_an_introduction(length, barline, count):
    bars = [Signs(str(number)) for number in range(1, length + 61)]
    bars[length - 1].barline, bars[length].signature, bars[length].worded_tempo = barline, (3, 4), 132
    assert len(find_movements(bars)) == count
