import base64
import dataclasses
import io
import zlib

import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.score import Bar, Part, Score
from ddspmm_jax.estimates.notes import measure_notes
from ddspmm_jax.web.report.engraver import engrave
from ddspmm_jax.web.report.notation import engraved
from ddspmm_jax.web.report.players import describe_players
from ddspmm_jax.web.report.pulse import find_pulse
from ddspmm_jax.web.report.remarks import grouped_warnings
from ddspmm_jax.web.report.sound import encoded_sound


def part(onset_s, voice=0, **marks):
    onset_s, marks = np.array(onset_s), {name: np.array(values) for name, values in marks.items()}
    return Part("", "violin", onset_s, onset_s + 0.4, np.full(len(onset_s), 60), voice, marks)


@pytest.mark.parametrize(
    ("max_bytes", "groups", "whole"), [(300_000, 3, True), (60_000, 2, True), (9000, 2, False)]
)
def test_sound_fits_its_budget(make_estimate, tmp_path, max_bytes, groups, whole):
    estimate = make_estimate(duration_s=8, rate_hz=22050)
    soundfile.write(tmp_path / "stem.wav", estimate.recording.samples * 100, 22050, "FLOAT")
    sound = encoded_sound(
        estimate.recording.mono * 100, estimate.audio * 100, [tmp_path / "stem.wav"] * 2, max_bytes
    )
    tracks = [track for group in sound["tracks"].values() for track in group]
    assert sum(map(len, tracks)) < 1.06 * max_bytes
    assert len(sound["tracks"]) == groups and (sound["samples"] == 128_000) == whole
    assert 0.5 < np.abs(soundfile.read(io.BytesIO(tracks[0]))[0]).max() < 1.2
    assert len({len(track) for track in tracks}) == 1


def test_a_note_is_timed_against_the_others_on_its_beat_and_pass():
    bars = (Bar(0, 0, 0.5, 1.0, 1, (2, 4)), Bar(1, 1, 1.0, 2.0, 2, (2, 4)), Bar(1, 1, 2.0, 3.0, 2, (2, 4)))
    marks = {"bar": [0, 1, 1, 1], "beat": [2, 1, 2, 1]}
    onsets_s = [0.5, 1.0, 1.6, 2.0], [0.5, 1.02, 1.6, 2.0], [0.5, 1.2, 1.6, 1.95]
    pulse = find_pulse(Score(tuple(part(times, **marks) for times in onsets_s), bars=bars))
    assert pulse.bar_index[2].tolist() == [0, 1, 1, 2]
    assert pulse.late_s[2] == pytest.approx([0, 0.19, 0, -0.05])
    assert [bar["beats"].tolist() for bar in pulse.bars] == [[2], [1, 2], [1, 2]]
    assert pulse.bars[1]["beats_s"] == pytest.approx([1.0, 1.6])


def test_without_bars_near_onsets_go_together_and_a_broken_chord_is_not_late():
    pulse = find_pulse(Score((part([1.08, 2.0]), part([1.0], voice=1), part([1.03, 3.0]))))
    assert np.concatenate(pulse.late_s) == pytest.approx([-0.03, np.nan, -0.03, 0.03, np.nan], nan_ok=True)


def test_balance_is_against_the_loudest_other_player(make_estimate):
    def balances(sources):
        estimate = make_estimate(sources=sources)
        players = describe_players(estimate, find_pulse(estimate.score), measure_notes)
        return [player["voices"][0]["notes"]["balance_db"][0] for player in players]

    assert (balances(3), balances(1)) == ([3, -3, -6], [None])


def test_a_warning_that_players_share_is_said_once(make_estimate):
    warnings = (
        "Part 1 (a (b)) slips at 0:01.0 (bar 2), 0:02.5. Listen.",
        "Loud.",
        "Part 2 (c) slips at 1:03.0. Listen.",
    )
    assert grouped_warnings(make_estimate(names=["a (b)", "c"], warnings=warnings)) == [
        {
            "text": "Each part below slips at the times given. Listen.",
            "details": ["Part 1 (a (b)): 0:01.0 (bar 2), 0:02.5", "Part 2 (c): 1:03.0"],
        },
        {"text": "Loud.", "details": []},
    ]


def test_only_the_bars_played_are_engraved_in_the_clef_that_holds_there():
    note = '<note id="n{}"><pitch><step>G</step><alter>1</alter><octave>3</octave></pitch>'
    note += "<duration>4</duration></note>"
    clef = "<attributes><divisions>1</divisions><clef><sign>{}</sign><line>{}</line></clef></attributes>"
    openings = clef.format("G", 2), clef.format("F", 4), "", ""
    bars = "".join(
        f'<measure number="{k + 1}">{text}{note.format(k)}</measure>' for k, text in enumerate(openings)
    )
    found = engrave(
        f'<score-partwise><part-list><score-part id="P"/></part-list>'
        f'<part id="P">{bars}</part></score-partwise>',
        2,
        2,
    )
    (page,) = found["pages"]
    svg = zlib.decompress(base64.b64decode(page["svg"])).decode()
    assert (page["places"], found["spellings"]) == ([2], {"n2": "G♯"})
    assert 'id="n2"' in svg and "E062" in svg and "E050" not in svg  # the bass clef's glyph, and the treble's


def test_a_score_that_cannot_be_engraved_costs_only_the_notation():
    score = Score((part([1.0]),), bars=(Bar(1, 0, 0, 2, 4),), notation="<score-partwise>")
    assert "could not engrave" in engraved(score)["problem"]
    assert engraved(dataclasses.replace(score, notation="")) is None


def test_a_doubtful_onset_makes_no_one_else_early():
    marks, bars = {"bar": [1, 1, 1], "beat": [1, 2, 3]}, (Bar(1, 0, 1.0, 4.0, 3, (3, 4)),)
    singer = part([1.05, 2.1, 3.35], confidence=[0.9, 0.2, 0.9], **marks)
    piano = dataclasses.replace(part([1.0, 2.0, 3.0], **marks), source_model="piano")
    sung_s, struck_s = find_pulse(Score((singer, piano), bars=bars)).late_s
    assert sung_s == pytest.approx([0.05, np.nan, 0.35], nan_ok=True)
    assert struck_s == pytest.approx([-0.05, np.nan, np.nan], nan_ok=True)
