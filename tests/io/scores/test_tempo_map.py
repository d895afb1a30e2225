import numpy as np
import pretty_midi
import pytest

from ddspmm_jax.core.score import Bar, Part, Score
from ddspmm_jax.io.scores.midi import write_midi
from ddspmm_jax.io.scores.reading import read_score


def waltz(*spans):
    """Bars from (start, end) or (start, end, quarters), each with a note on its first beat after time 0."""
    bars = tuple(Bar(k, k, *(*span, 3)[:3], (3, 4)) for k, span in enumerate(spans))
    onset_s = np.array([max(bar.start_s, 0.0) + 0.0123 for bar in bars])
    return Score((Part("", "oboe", onset_s, onset_s + 0.1, np.full(len(bars), 60)),), bars=bars)


CASES = {
    "rubato": waltz((0, 1.234), (1.234, 3.1), (3.1, 3.9)),
    "pickup after silence": waltz((0.3, 0.7, 1), (0.7, 2.2), (2.2, 3.3)),
    "excerpt": waltz((3600.5, 3602), (3602, 3603.7)),
    "gap": waltz((0, 1.5), (9.25, 10.5), (10.55, 12)),
    "cut short": waltz((0, 1.5), (1.5, 2.13, 1.26), (4, 5.5)),
    "overlap": waltz((0, 1.5), (1, 2.5), (2.5, 4)),
    "negative start": waltz((-1, 0.5), (0.5, 2), (2, 3.5)),
    "long fermata": waltz((0, 1.5), (1.5, 90), (90, 91)),
}


@pytest.mark.parametrize("case", CASES)
def test_bar_lines_and_notes_keep_their_times(tmp_path, case):
    score = CASES[case]
    write_midi(score, tmp_path / "a.mid")
    lines_s = np.array([bar.start_s for bar in read_score(tmp_path / "a.mid").bars])
    starts_s = [max(bar.start_s, 0) for bar in score.bars]
    assert [lines_s[np.abs(lines_s - start_s).argmin()] for start_s in starts_s] == pytest.approx(
        starts_s, abs=1e-4
    )
    for bar, next_s in zip(score.bars, starts_s[1:], strict=False):
        assert not np.any((lines_s > max(bar.start_s, 0) + 1e-4) & (lines_s < min(bar.end_s, next_s) - 1e-4))
    if case != "excerpt":  # pretty_midi takes a while over an hour of ticks
        (track,) = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid")).instruments
        assert [note.start for note in track.notes] == pytest.approx(score.parts[0].onset_s, abs=1.1e-3)


def test_notes_that_were_played_freely_land_on_their_beats(tmp_path):
    onset_s, beat = np.array([0, 0.4, 1.1, 1.5, 2.2, 2.5]), np.array([1.0, 2, 3, 1, 2, 3])
    part = Part("", "oboe", onset_s, onset_s + 0.2, np.full(6, 60), marks={"beat": beat})
    write_midi(Score((part,), bars=waltz((0, 1.5), (1.5, 3)).bars), tmp_path / "a.mid")
    again = read_score(tmp_path / "a.mid")
    assert list(again.parts[0].mark("beat")) == list(beat)
    assert again.parts[0].onset_s == pytest.approx(onset_s, abs=1e-4)
    assert [bar.signature for bar in again.bars] == [(3, 4)] * 2
