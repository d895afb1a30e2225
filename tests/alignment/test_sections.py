"""The recording decides the way through the score."""

import dataclasses
import functools

import numpy as np
import pytest

from ddspmm_jax.alignment import jumps, match_score, messages, routes
from ddspmm_jax.alignment.sections import find_sections
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Bar, Part, Score

from .tones import assert_follows, column, play, trio

BAR_S = 1.6


@functools.cache
def bar_notes(place):
    return trio(10 * place, beats=4).parts


def score_of(places, movement_from=np.inf):
    """A score of these written bars, in this order. A second movement begins at a place."""
    bars, parts = [], []
    for k, place in enumerate(places):
        later = place >= movement_from
        number = place + 1 - (movement_from if later else 0)
        bars.append(Bar(number, place, k * BAR_S, (k + 1) * BAR_S, 4, movement=1 + later))
    for voice in range(3):
        pieces = [(bar_notes(bar.place)[voice], bar) for bar in bars]
        onset_s = np.concatenate([part.onset_s + bar.start_s for part, bar in pieces])
        pitch = np.concatenate([part.pitch for part, _ in pieces])
        ids = np.concatenate([100 * bar.place + 10 * voice + np.arange(len(p.pitch)) for p, bar in pieces])
        offset_s = np.append(onset_s[1:], bars[-1].end_s)
        parts.append(Part("", "any", onset_s, offset_s, pitch, marks={"note_id": ids}))
    return Score(tuple(parts), bars=tuple(bars))


def performance(places, start_s=0.5):
    return score_of(places).retimed(lambda t: start_s + 1.15 * t)


def assert_path(match, truth):
    assert_follows(match, truth)
    assert [bar.place for bar in match.score.bars] == [bar.place for bar in truth.bars]
    found_s, true_s = ([bar.start_s for bar in score.bars] for score in (match.score, truth))
    np.testing.assert_allclose(found_s, true_s, atol=0.1)
    for part, true in zip(match.score.parts, truth.parts, strict=True):
        assert set(part.marks) == {"note_id", "departure", "played", "confidence", "onset_probability"}
        np.testing.assert_array_equal(part.mark("note_id"), true.mark("note_id"))


def tuning_notes(duration_s):
    edges_s = np.array([0, 0.5, 1]) * duration_s
    parts = (Part("", "any", edges_s[:-1], edges_s[1:], np.array([69, 62]) - low) for low in (0, 12))
    return play(Score(tuple(parts)), after_s=0)


def applause(duration_s):
    return np.float32(0.05 * np.random.default_rng(0).normal(size=round(duration_s * SAMPLE_RATE_HZ)))


A, B, C = [0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11]


@pytest.mark.parametrize(
    ("written", "played", "way"),
    [
        (A + A + B + B, A + A + B + B, "bars 1-4 twice, 5-8 twice"),
        (A + A + B + B, A + A + B, "bars 1-4 twice, 5-8 once"),
        (A + A + B + B, A + B + B, "bars 1-4 once, 5-8 twice"),
        (A + A[:3] + B, A[:3] + B, "bars 1-3 once, 5-8 once"),
        (A + A + B + A, A + B + A + A, "bars 1-8 once, 1-4 twice"),
    ],
    ids=["all", "first", "second", "second ending", "repeat in the da capo"],
)
def test_written_repeats_are_taken_as_played(written, played, way):
    truth = performance(played)
    match = match_score(play(truth), score_of(written))
    assert_path(match, truth)
    assert match.way == way.replace("-", "\N{EN DASH}")
    said = f"The recording plays {match.way}. The result follows what was played."
    assert match.warnings == (() if played == written else (said,))


@pytest.mark.parametrize("has_bars", [True, False], ids=["bars", "no bars"])
@pytest.mark.parametrize(("played", "turn"), [(A + C, "a cut at 0:07"), (A + B + B + C, "a repeat at 0:15")])
def test_a_jump_that_is_not_written(played, turn, has_bars):
    truth, written = performance(played), score_of(A + B + C)
    match = match_score(play(truth), written if has_bars else Score(written.parts))
    (assert_path if has_bars else assert_follows)(match, truth)
    (warning,) = match.warnings
    assert turn in warning and ("bars 1" if has_bars else "0:19.2 of the score") in warning


def test_a_false_start_holds_no_notes():
    truth = performance(A + B, start_s=7.0)
    mono = play(truth)
    mono[: 5 * SAMPLE_RATE_HZ] = play(performance(A))[: 5 * SAMPLE_RATE_HZ]
    match = match_score(mono, score_of(A + B))
    assert_path(match, truth)
    np.testing.assert_allclose(match.left_out_s, [(0.5, 5)], atol=0.2)
    (warning,) = match.warnings
    assert "(a false start) belongs to no bar" in warning


@pytest.fixture(scope="module")
def concert():
    """Tuning, a movement without its repeat, tuning again, a second movement, and applause."""
    first, second = performance(A + B, start_s=1.0), performance(C, start_s=1.0)
    pieces = [
        tuning_notes(5),
        play(first, after_s=1),
        tuning_notes(4),
        play(second, after_s=0.5),
        applause(5),
    ]
    starts_s = np.cumsum([0, *map(len, pieces)]) / SAMPLE_RATE_HZ
    return np.concatenate(pieces), score_of(A + A + B + C, movement_from=8), starts_s


def test_sound_before_between_and_after_is_left_out(concert):
    mono, score, starts_s = concert
    match = match_score(mono, score)
    assert match.way.replace("\N{EN DASH}", "-") == "movement 1, bars 1-8 once; movement 2, bars 1-4 once"
    np.testing.assert_allclose(match.left_out_s, starts_s.reshape(3, 2), atol=0.2)
    assert match.score.bars[8].start_s == pytest.approx(starts_s[3] + 1, abs=0.05)
    for start_s, end_s in match.left_out_s:
        assert not len(column(match.score.excerpt(start_s, end_s), "pitch"))
    assert len(match.warnings) == 2 and "does not have" not in match.warnings[0]


def test_one_movement_is_found_or_chosen(concert):
    mono, score, starts_s = concert
    truth = performance(C)
    match = match_score(play(truth), score)
    assert_path(match, truth)
    assert "plays movement 2, bars 1" in match.warnings[0]
    chosen = match_score(mono, score, movement=2)
    assert_path(chosen, performance(C, start_s=starts_s[3] + 1))
    assert len(chosen.warnings) == 1 and chosen.left_out_s[0][1] == pytest.approx(starts_s[3], abs=0.2)
    assert match_score(mono, score, movement=2, align="never").score.bars[0].start_s == 0
    with pytest.raises(InputError, match="no movement 3: the score has movements 1 to 2"):
        match_score(mono, score, movement=3)


def test_warnings_concern_the_excerpt_alone():
    mono = np.concatenate([tuning_notes(4), play(performance(A + C))])
    score = score_of(A + B + C)
    assert not match_score(mono, score, excerpt_s=(5.0, 11.0)).warnings
    (cut,) = match_score(mono, score, excerpt_s=(10.0, None)).warnings
    (tuning,) = match_score(mono, score, excerpt_s=(2.0, 8.0)).warnings
    assert "a cut at 0:11" in cut and "from 0:02.0 to 0:04" in tuning


def test_a_long_search_keeps_near_a_coarse_one(monkeypatch):
    monkeypatch.setattr(jumps, "_FULL_CELLS", 10_000)
    monkeypatch.setattr(jumps, "_RADIUS_STEPS", 32)
    later = list(range(20, 26))
    truth = performance(A + A + B + later)
    assert_path(match_score(play(truth), score_of(A + A + B + B + list(range(8, 26)))), truth)


def test_a_repeat_that_is_written_out_is_no_jump():
    """The path is given, as it is chance which copy the search prefers."""
    parts = score_of(A + A + B).parts
    steps = np.r_[50:100, 50:150]
    share = np.add.outer(steps, [0, 1]) / 150
    path = jumps.Path(np.zeros(150, int), share, np.isin(np.arange(150), [0, 50]), pace=1.0, key=0)
    (section,), _ = find_sections(path, routes.fold(Score(parts)), parts, np.ones(600, bool))
    np.testing.assert_allclose(section.spans_s, [(0, 12 * BAR_S)])


def test_freedom_to_jump_does_not_make_another_piece_fit():
    with pytest.raises(InputError, match="does not match"):
        match_score(play(performance(range(40, 48))), score_of(A + A + B + B + list(range(8, 30))))


def test_bars_are_counted_as_musicians_do():
    def way(numbers, quarters, places):
        bars = [Bar(numbers[place], place, 0, 1, quarters[place]) for place in places]
        return messages.path_in_bars(bars, name_movements=False).replace("\N{EN DASH}", "-")

    upbeats = [0, 1, 2, 2, 3, 4], [1, 4, 3, 1, 4, 3]
    assert way(*upbeats, [0, 1, 2, 0, 1, 2, 3, 4, 5, 3, 4, 5]) == "bars 1-2 twice, 3-4 twice"
    endings = [1, 2, 3, 3, 4], [4] * 5
    assert way(*endings, [0, 1, 2, 0, 1, 2, 0, 1, 3, 4]) == "bars 1-3 three times, 4 once"


def test_an_aligned_score_is_kept_beside_other_sound():
    truth = performance(A + B)
    match = match_score(
        np.concatenate([play(truth), applause(5)]), dataclasses.replace(truth, notation="kept")
    )
    assert not match.aligned and match.score.bars == truth.bars and match.score.notation == "kept"
    assert len(match.left_out_s) == len(match.warnings) == 1
