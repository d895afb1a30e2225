import copy
import dataclasses

import mido
import numpy as np
import pretty_midi
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.io.scores import limits
from ddspmm_jax.io.scores.midi import write_midi
from ddspmm_jax.io.scores.reading import read_score

# Onset and offset in ticks of 1 ms, and pitch.
HIGH = [(0, 500, 76), (500, 1000, 76), (1000, 1250, 76), (1250, 2000, 79), (2500, 3000, 76)]
LOW = [(0, 1000, 48), (1000, 2000, 55), (2000, 3000, 48)]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)


def play(notes, channel=0):
    events = []
    for on, off, pitch in notes:
        events.append((on, mido.Message("note_on", channel=channel, note=pitch, velocity=64)))
        if off is not None:
            events.append((off, mido.Message("note_on", channel=channel, note=pitch, velocity=0)))
    return events


def name(text, encoding="utf-8"):
    return [(0, mido.MetaMessage("track_name", name=text.encode(encoding).decode("latin-1")))]


def program(number, channel=0, tick=0):
    return [(tick, mido.Message("program_change", channel=channel, program=number))]


def tempo(tick, microseconds):
    return [(tick, mido.MetaMessage("set_tempo", tempo=microseconds))]


def silence(tick):
    return [(tick, mido.Message("control_change", control=123))]


def metre(tick, count, unit):
    return [(tick, mido.MetaMessage("time_signature", numerator=count, denominator=unit))]


def save(path, *tracks, division=500):
    file = mido.MidiFile(type=int(len(tracks) > 1), ticks_per_beat=division)
    for events in tracks:
        track, now = file.add_track(), 0
        for tick, message in sorted(events, key=lambda event: event[0]):
            track.append(copy.copy(message))
            track[-1].time = tick - now
            now = tick
    file.save(path)
    return path


def notes_of(score):
    return [
        [
            (round(1000 * on), round(1000 * off), pitch)
            for on, off, pitch in zip(p.onset_s, p.offset_s, p.pitch, strict=True)
        ]
        for p in score.parts
    ]


def instruments_of(score):
    return [part.instrument for part in score.parts]


def faster(notes):
    """The ticks that give the same times when the tempo doubles at 1 s."""
    return [(max(on, 2 * on - 1000), max(off, 2 * off - 1000), pitch) for on, off, pitch in notes]


VIOLIN, CELLO = name("Violin") + play(HIGH), name("Cello") + play(LOW, 1)
SLURRED = [(on, off + 60, pitch) for on, off, pitch in HIGH[:3]] + HIGH[3:]
FORMS = {
    "clean": [VIOLIN, CELLO],
    "type 0": [name("Flute Sonata") + program(40) + program(42, 1) + play(HIGH) + play(LOW, 1)],
    "tempo change": [
        tempo(1000, 250_000),
        name("Violin") + play(faster(HIGH)),
        name("Cello") + play(faster(LOW)),
    ],
    "tempo in a part": [
        name("Violin") + play(faster(HIGH)),
        name("Cello") + tempo(1000, 250_000) + play(faster(LOW)),
    ],
    "conductor, empty, drums": [name("Duo"), VIOLIN, name("Viola") + program(41), play(LOW, 9), CELLO],
    "legato": [name("Violin") + play(SLURRED), CELLO],
    "zero length": [VIOLIN + play([(250, 250, 60), (1250, 1250, 79), (2200, 2201, 60)]), CELLO],
    "zero length, release first": [VIOLIN + play([(500, 500, 60), (2200, 2200, 60)])[::-1], CELLO],
    "spare releases": [[(on, mido.Message("note_off", note=p)) for on, _, p in HIGH] + VIOLIN, CELLO],
    "never released": [name("Violin") + play([(0, None, 76), *HIGH[1:]]), CELLO],
    "none released": [VIOLIN, name("Cello") + play([(on, None, pitch) for on, _, pitch in LOW])],
    "doubled notes": [VIOLIN + play(HIGH), CELLO],
    "program change": [program(40) + program(45, tick=400) + play(HIGH), CELLO],
    "programs in the first track": [program(40) + program(42, 1), play(HIGH), play(LOW, 1)],
    "split over channels": [name("Violin") + play(SLURRED[::2], 0) + play(SLURRED[1::2], 2), CELLO],
    "split in type 0": [
        program(40) + program(45, 2) + program(42, 1) + play(HIGH[:2]) + play(HIGH[2:], 2) + play(LOW, 1)
    ],
    "split over tracks": [name("Violin") + play(HIGH[::2]), name("Violin") + play(HIGH[1::2], 2), CELLO],
    "all on piano": [name("Vln. 1") + program(0) + play(HIGH), name("Violoncello") + program(0) + play(LOW)],
    "encodings": [name("Скрипка") + play(HIGH), name("Violoncelle à 5", "latin-1") + play(LOW)],
    "Shift JIS": [name("ヴァイオリン", "cp932") + play(HIGH), name("チェロ", "cp932") + play(LOW)],
    "Windows Cyrillic": [name("Скрипка", "cp1251") + play(HIGH), name("Виолончель", "cp1251") + play(LOW)],
    "title in the first track": [name("Trumpet Voluntary") + program(40) + play(HIGH), CELLO],
    "unknown event in a rest": [[*VIOLIN, (2200, mido.UnknownMetaMessage(0x08, data=b"arco"))], CELLO],
    "malformed events": [
        [*VIOLIN, *((0, mido.UnknownMetaMessage(k, data=(4,))) for k in (0x58, 0x54, 0x51))],
        CELLO,
    ],
    "keyswitches": [VIOLIN + play([(0, 3000, 24), (500, 510, 26)]), CELLO + play([(0, 100, 96)], 1)],
    "a track of keyswitches": [VIOLIN, play([(0, 100, 12)]), CELLO],
    "all notes off": [name("Violin") + play([*HIGH[:3], (1250, None, 79), HIGH[4]]) + silence(2000), CELLO],
    "impossible key": [[(0, mido.UnknownMetaMessage(0x59, data=(9, 0))), *VIOLIN], CELLO],
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_its_clean_twin(tmp_path, form):
    score = read_score(save(tmp_path / "duo.mid", *FORMS[form]))
    assert notes_of(score) == [HIGH, LOW]
    assert instruments_of(score) == ["violin", "cello"]


def test_smpte_time_and_wrapped_file(tmp_path):
    path = save(tmp_path / "duo.rmi", tempo(0, 100_000), VIOLIN, CELLO, division=-25 * 256 + 40)
    path.write_bytes(b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + path.read_bytes())
    assert notes_of(read_score(path)) == [HIGH, LOW]


def test_foreign_chunks_and_padding(tmp_path):
    path = save(tmp_path / "duo.mid", VIOLIN, CELLO)
    path.write_bytes(path.read_bytes().replace(b"MTrk", b"XFIH\0\0\0\4MTrkMTrk") + b"\x1a" * 20)
    assert notes_of(read_score(path)) == [HIGH, LOW]


def test_a_type_0_files_name_is_its_title(tmp_path):
    def instrument(*events):
        return read_score(save(tmp_path / "a.mid", [*events, *play(HIGH)])).parts[0].instrument

    assert instrument(*name("Trumpet Voluntary")) == "any"
    assert instrument(*name("Trumpet"), *program(40)) == "violin"
    assert instrument(*name("Trumpet in Bb"), *program(0)) == "trumpet"


@pytest.mark.parametrize(
    "opened", [str, lambda path: pretty_midi.PrettyMIDI(str(path))], ids=["file", "object"]
)
def test_bars_and_beats(tmp_path, opened):
    conductor = metre(0, 1, 4) + metre(500, 3, 4) + metre(3500, 6, 8) + tempo(2000, 250_000)
    notes = [(on, on + 250, 60) for on in (0, 500, 1250, 2000, 3500, 4750)]
    score = read_score(opened(save(tmp_path / "a.mid", conductor, play(notes), CELLO)))
    assert [bar[:2] + bar[4:6] for bar in score.bars] == [
        (0, 0, 1, (3, 4)), (1, 1, 3, (3, 4)), (2, 2, 3, (3, 4)), (3, 3, 3, (6, 8))
    ]  # fmt: skip
    assert [bar.end_s for bar in score.bars] == pytest.approx([0.5, 2, 2.75, 3.5])
    assert list(score.parts[0].mark("bar")) == [0, 1, 1, 2, 3, 3]
    assert list(score.parts[0].mark("beat")) == [3, 1, 2.5, 1, 1, 6]


def test_note_ids_are_unique_across_files(tmp_path):
    (tmp_path / "b.txt").write_text("1 440 1\n0 220 1\n")
    score = read_score([save(tmp_path / "a.mid", CELLO), tmp_path / "b.txt"])
    assert [list(part.mark("note_id")) for part in score.parts] == [[0, 1, 2], [3, 4]]


CHORDS = LOW + [(on, off, pitch + 4) for on, off, pitch in LOW]
LYRICS = [(on, mido.MetaMessage("lyrics", text="la")) for on, _, _ in HIGH]
CASTS = {
    "hands by name": ([name("Piano right") + play(HIGH), name("Piano left") + play(LOW, 1)], "piano"),
    "hands alone": ([name("RH") + play(HIGH), name("L.H.") + play(LOW, 1)], "piano"),
    "second staff unnamed": ([VIOLIN, name("Klavier") + play(HIGH, 1), play(LOW, 1)], "violin piano"),
    "hands by chords": ([program(0) + play(HIGH), program(0, 1) + play(CHORDS, 1)], "piano"),
    "hands on one channel": ([program(0) + play(HIGH), program(0) + play(LOW)], "piano"),
    "thin hands": ([program(0) + play([*HIGH, (2500, 3000, 72)]), program(0, 1) + play(LOW, 1)], "piano"),
    "no hands": ([name("Upper recorder") + play(HIGH), name("Lower recorder") + play(LOW, 1)], "any any"),
    "two lines by default": ([program(0) + play(HIGH), program(0, 1) + play(LOW, 1)], "any any"),
    "two pianos": ([name(f"Piano {k}") + play(HIGH + LOW, k) for k in (1, 2)], "piano piano"),
    "song": ([program(68) + LYRICS + play(HIGH), program(0, 1) + play(HIGH + CHORDS, 1)], "voice piano"),
    "plucked": (
        [program(p, k) + play(CHORDS, k) for k, p in enumerate((24, 46, 6))],
        "guitar harp harpsichord",
    ),
    "choir": ([name(n) + play(LOW, k) for k, n in enumerate("SATB")], "soprano alto tenor bass_voice"),
    "quatuor": ([name(n) + play(HIGH, k) for k, n in enumerate(["Violon", "Alto"])], "violin viola"),
    "chorale on horns": ([name(n) + program(60) + play(LOW) for n in ("Tenor", "Bass")], "horn horn"),
    "bass of a choir": ([name("Bass") + program(52) + play(LOW), CELLO], "bass_voice cello"),
    "bass of strings": ([CELLO, name("Bass") + play(LOW)], "cello double_bass"),
}


@pytest.mark.parametrize("cast", CASTS)
def test_players(tmp_path, cast):
    tracks, expected = CASTS[cast]
    score = read_score(save(tmp_path / "a.mid", tempo(0, 500_000), *tracks))
    assert " ".join(label[2:] for label in score.labels) == expected
    strokes = sum(m.type == "note_on" and m.velocity > 0 for track in tracks for _, m in track)
    assert len({k for part in score.parts for k in part.mark("note_id")}) == strokes


def test_the_user_says_whether_two_tracks_are_one_piano(tmp_path):
    lines = save(tmp_path / "a.mid", play(HIGH), play(LOW, 1))
    assert read_score(lines, ["piano"]).labels == ("1_piano",)
    hands = save(tmp_path / "b.mid", play(HIGH), play(CHORDS, 1))
    assert read_score(hands, ["alto", "bass"]).labels == ("1_alto", "2_double_bass")


def test_a_piano_keeps_every_key_for_as_long_as_it_is_down(tmp_path):
    keys = [(10 * pitch, 2000 + 10 * pitch, pitch) for pitch in range(21, 109)]
    score = read_score(save(tmp_path / "a.mid", name("Piano") + play(keys)))
    assert len(score.players) == 1
    assert sorted(note for voice in notes_of(score) for note in voice) == keys


def test_pretty_midi_object(tmp_path):
    path = save(tmp_path / "a.mid", VIOLIN + program(40) + program(45, tick=1100), play(LOW, 9), CELLO)
    score = read_score(pretty_midi.PrettyMIDI(str(path)))
    assert (notes_of(score), instruments_of(score)) == ([HIGH, LOW], ["violin", "cello"])


def test_players_in_unison_stay_two(tmp_path):
    assert notes_of(read_score(save(tmp_path / "a.mid", VIOLIN, VIOLIN))) == [HIGH, HIGH]
    assert notes_of(read_score(save(tmp_path / "b.mid", play(HIGH) + play(HIGH, 1)))) == [HIGH, HIGH]


def test_chords_become_voices(tmp_path):
    path = save(tmp_path / "a.mid", name("Horns") + play(HIGH + LOW))
    score = read_score(path)
    assert (notes_of(score), instruments_of(score)) == ([HIGH, LOW], ["horn", "horn"])
    assert score.players == (range(2),) and score.labels == ("1_horn",)
    assert instruments_of(read_score(path, ["oboe"])) == ["oboe", "oboe"]
    assert read_score(path, ["oboe", "bn"]).labels == ("1_oboe", "2_bassoon")


def test_a_double_stop_leaves_the_tune_in_one_voice(tmp_path):
    tune = [(0, 500, 60), (500, 1000, 76), (1000, 1500, 62), (1500, 2000, 60)]
    score = read_score(save(tmp_path / "a.mid", play([*tune, (500, 1000, 62)])))
    assert notes_of(score) == [tune, [(500, 1000, 62)]]


def test_an_octet_keeps_every_note_of_its_last_chord(tmp_path):
    tune = [(100 * i, 100 * i + 100, 72) for i in range(40)]
    score = read_score(save(tmp_path / "a.mid", *[play([*tune, (3900, 4000, 64), (3900, 4000, 55)])] * 8))
    assert notes_of(score) == [tune, [(3900, 4000, 64)], [(3900, 4000, 55)]] * 8
    assert len(score.players) == 8


def test_instruments_from_the_file_name_or_the_user(tmp_path):
    tracks = [name(f"Instrument {k}") + program(1) + play(notes) for k, notes in enumerate([HIGH, LOW])]
    assert instruments_of(read_score(save(tmp_path / "Sco_01_Air_sax_bn.mid", *tracks))) == [
        "saxophone",
        "bassoon",
    ]
    assert instruments_of(read_score(save(tmp_path / "flute and tuba.mid", *tracks))) == ["flute", "tuba"]
    path = save(tmp_path / "violin duo.mid", *tracks)
    unknown = read_score(path)
    assert instruments_of(unknown) == ["any", "any"]
    assert "--instruments" in unknown.notices[1]
    named = read_score(path, ["Erhu", "Double bass"])
    assert (instruments_of(named), named.notices) == (["erhu", "double_bass"], ())
    with pytest.raises(InputError, match=r"has 2 parts .* names 1"):
        read_score(path, ["violin"])


def test_paths_with_commas(tmp_path):
    a, b = save(tmp_path / "Air, 1.mid", VIOLIN), save(tmp_path / "Air, é,2.mid", CELLO)
    assert notes_of(read_score(str(a))) == [HIGH]
    for source in (f"{a},{b}", f"{a}, {b},", [a, b], f"{a},{b}".split(",")):
        assert notes_of(read_score(source)) == [HIGH, LOW]
    with pytest.raises(InputError, match=r"/no, such.mid does not exist"):
        read_score(f"{a},{tmp_path}/no, such.mid,{b}")


@pytest.mark.parametrize(
    ("tracks", "cause"),
    [
        ([play(LOW, 9)], "no pitched notes"),
        ([play(HIGH)] * 17, "17 parts; the limit is 16"),
        ([name("Horns") + play([(0, 500, 40 + i) for i in range(65)])], "65 voices"),
        ([play([(0, 15_000_000, 60)])], "4.2 hours"),
        ([play([(10 * i, 10 * i + 10, 60) for i in range(101)])], "more notes than the limit of 100"),
    ],
)
def test_limits(tmp_path, monkeypatch, tracks, cause):
    monkeypatch.setattr(limits, "MAX_NOTES", 100)
    with pytest.raises(InputError, match=f"bad.mid.*{cause}"):
        read_score(save(tmp_path / "bad.mid", *tracks))


def test_every_truncation_is_refused(tmp_path):
    path = save(tmp_path / "cut.mid", VIOLIN, CELLO)
    data = path.read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"cut\.mid"):
            read_score(path)


def test_a_callers_score_is_checked():
    part = Part("a", "violin", np.array([0.0, 0.5]), np.array([1.0, 1.5]), np.array([60, 62]))
    with pytest.raises(InputError, match="not one voice"):
        read_score(Score((part,)))


def test_bach10_scores_have_four_parts(bach10):
    for number in range(1, 9):
        for path in bach10(number).glob("*.mid"):
            score = read_score(path)
            assert (instruments_of(score), score.notices) == (
                ["violin", "clarinet", "saxophone", "bassoon"],
                (),
            )


def assert_monophonic(score):
    for part in score.parts:
        assert (part.offset_s > part.onset_s).all()
        assert (part.onset_s[1:] >= part.offset_s[:-1]).all()


@st.composite
def parts(draw):
    steps = st.tuples(st.integers(0, 40), st.integers(1, 300), st.sampled_from([0, 60, 127]))
    rows = np.array(draw(st.lists(steps, max_size=5)), int).reshape(-1, 3)
    times_s = np.cumsum(rows[:, :2]).reshape(-1, 2) / 1000
    instrument = draw(st.sampled_from(["violin", "any", "erhu", "二胡", "piano"]))
    return Part(draw(st.just("Flute") | st.text(max_size=8)), instrument, *times_s.T, rows[:, 2])


@seeded
@given(st.lists(st.lists(parts(), min_size=1, max_size=3), min_size=1, max_size=5))
def test_written_midi_reads_back(tmp_path_factory, players):
    drawn = [dataclasses.replace(p, name=own[0].name, voice=k) for own in players for k, p in enumerate(own)]
    assume(any(len(part.pitch) for part in drawn))
    path, score = tmp_path_factory.getbasetemp() / "round_vn.mid", Score(tuple(drawn))
    write_midi(score, path)
    again = read_score(path)
    assert len(mido.MidiFile(path).tracks) == 1 + len(players)
    assert (notes_of(again), again.players) == (notes_of(score), score.players)
    assert [(p.name, p.instrument) for p in again.parts] == [(p.name, p.instrument) for p in drawn]


@seeded
@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(3, 900)), min_size=1, max_size=8))
def test_voices_keep_every_note(tmp_path_factory, spans):
    notes = [(on, on + length + 1, 50 + 7 * k % 24) for k, (on, length) in enumerate(spans)]
    score = read_score(save(tmp_path_factory.getbasetemp() / "chords.mid", play(notes)))
    assert_monophonic(score)
    found = {pitch: (on, off) for voice in notes_of(score) for on, off, pitch in voice}
    for on, off, pitch in notes:
        assert found[pitch][0] == on
        assert off - 251 <= found[pitch][1] <= off


@settings(seeded, max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_midi_is_read_or_refused(tmp_path_factory, changes):
    path = save(
        tmp_path_factory.getbasetemp() / "damaged.mid", tempo(0, 400_000), VIOLIN + program(40), CELLO
    )
    data = bytearray(path.read_bytes())
    for index, value in changes:
        data[index % len(data)] = value
    path.write_bytes(data)
    try:
        assert_monophonic(read_score(path))
    except InputError as error:
        assert "damaged.mid" in str(error)


def test_a_channel_with_another_sound_is_not_the_tracks_player(tmp_path):
    chords = [(0, 2000, pitch) for pitch in (48, 60, 64, 67)]
    violin, bassoon = name("Violin") + program(40) + play(HIGH), name("Bassoon") + play(LOW, 2)
    score = read_score(save(tmp_path / "a.mid", violin + program(0, 1) + play(chords, 1), bassoon))
    assert [part.instrument for part in score.parts] == ["violin", "bassoon"]
    assert "chord symbols" in score.notices[0]
    score = read_score(save(tmp_path / "b.mid", violin + program(42, 1) + play(LOW, 1), bassoon))
    assert [part.instrument for part in score.parts] == ["violin", "cello", "bassoon"]


def test_a_track_without_notes_is_a_tacet_part(tmp_path):
    tracks = name("Flute") + play(HIGH), name("Oboe") + program(68, 1), name("Cello") + play(LOW, 2)
    score = read_score(save(tmp_path / "a.mid", *tracks), ["piccolo", "oboe", "bassoon"])
    assert score.labels == ("1_flute", "2_bassoon") and '"Oboe" has no notes' in score.notices[0]


@pytest.mark.parametrize(("step_ms", "has_bars"), [(250, True), (1000 / 3, True), (287, False)])
def test_only_notes_near_the_grid_have_bars(tmp_path, step_ms, has_bars):
    onsets = np.rint(np.arange(1, 61) * step_ms + np.random.default_rng(0).normal(0, 10, 60)).astype(int)
    score = read_score(save(tmp_path / "a.mid", play([(on, on + 150, 60) for on in onsets.tolist()])))
    assert bool(score.bars) == score.parts[0].mark("beat").any() == has_bars
    assert score.parts[0].mark("note_id").tolist() == list(range(60))


def test_a_refusal_at_a_limit_shows_two_numbers():
    with pytest.raises(InputError, match=r"lasts 4\.1 hours; the limit is 4\."):
        limits.check_size("x", end_s=limits.MAX_SCORE_S + 1)


def bank(number, channel, tick=0):
    return [(tick, mido.Message("control_change", channel=channel, control=0, value=number))]


def exclusive(text):
    return [(0, mido.Message("sysex", data=bytes.fromhex(text)))]


XG_ON = exclusive("43 10 4c 00 00 7e 00")
GS_RESET = exclusive("41 10 42 12 40 00 7f 00 41")


@pytest.mark.parametrize(
    ("setup", "own", "channel", "kept"),
    [
        (XG_ON, bank(127, 10) + program(0, 10), 10, []),
        (XG_ON + bank(126, 3), program(0, 3), 3, []),
        ([], bank(127, 3), 3, []),
        ([], bank(120, 3), 3, []),
        (XG_ON + exclusive("43 10 4c 08 03 07 02"), bank(0, 3), 3, []),
        (GS_RESET + exclusive("41 10 42 12 40 1a 15 02 0f"), bank(0, 10), 10, []),
        (GS_RESET + exclusive("41 10 42 12 40 14 15 01 16"), [], 3, []),
        (GS_RESET, bank(0, 9), 9, []),
        (XG_ON, bank(127, 3) + bank(0, 3, tick=1000), 3, LOW[1:]),
        (GS_RESET, bank(127, 3), 3, LOW),
        (GS_RESET + exclusive("41 10 42 12 40 10 15 00 1b"), [], 9, LOW),
        ([], bank(121, 9), 9, LOW),
    ],
)
def test_drums_are_found_on_any_channel(tmp_path, setup, own, channel, kept):
    score = read_score(save(tmp_path / "a.mid", setup, VIOLIN, own + play(LOW, channel)))
    assert notes_of(score) == [HIGH, kept][: 1 + bool(kept)]
    assert any(f"drums (channel {channel + 1})" in notice for notice in score.notices) == (kept != LOW)


def test_a_drum_bank_is_found_in_a_pretty_midi_score(tmp_path):
    path = save(tmp_path / "a.mid", VIOLIN, bank(127, 3) + play(LOW, 3))
    assert notes_of(read_score(pretty_midi.PrettyMIDI(str(path)))) == [HIGH]


SLOWING = tempo(0, 750_000) + tempo(2000, 1_000_000)


@pytest.mark.parametrize("own", [[], tempo(0, 750_000), tempo(0, 500_000)])
@pytest.mark.parametrize("step", [1, -1])
def test_a_file_for_each_part_shares_the_tempo_and_the_metre(tmp_path, own, step):
    paths = [
        save(tmp_path / "1.mid", SLOWING + metre(0, 3, 4) + VIOLIN),
        save(tmp_path / "2.mid", own + CELLO),
    ]
    score = read_score(paths[::step])
    violin, cello = score.parts[::step]
    assert list(cello.onset_s) == [0, 1.5, 3] and cello.offset_s[-1] == violin.offset_s[-1] == 5
    assert [(bar.signature, bar.end_s) for bar in score.bars] == [((3, 4), 2.25), ((3, 4), 5)]
    assert list(cello.mark("beat")) == [1, 3, 2]
    assert "2.mid: it takes the tempo of 1.mid." in score.notices


def test_files_that_agree_in_seconds_keep_their_tempos(tmp_path):
    slow = tempo(0, 1_000_000) + play([(on // 2, off // 2, pitch) for on, off, pitch in LOW])
    paths = [save(tmp_path / "1.mid", tempo(0, 500_000) + VIOLIN), save(tmp_path / "2.mid", slow)]
    assert notes_of(read_score(paths)) == [HIGH, LOW]


def bends(*changes):
    return [(tick, mido.Message("pitchwheel", pitch=value)) for tick, value in changes]


def bend_range(semitones):
    pairs = ((101, 0), (100, 0), (6, semitones))
    return [(0, mido.Message("control_change", control=number, value=value)) for number, value in pairs]


@pytest.mark.parametrize(
    ("events", "pitches"),
    [
        (bends((995, -2048), (2000, 0)), [48, 54.5, 48]),
        (bend_range(12) + bends((0, 341), (1001, 0), (2000, 1024)), [48.5, 55, 49.5]),
        (bends((0, -1300)), [48, 55, 48]),  # a tuning
        (bends((1000, 2048), (1500, 1000), (1700, 2048), (2000, 0)), [48, 55, 48]),  # expression
    ],
)
def test_a_bend_that_is_held_on_a_quarter_tone_is_the_written_pitch(tmp_path, events, pitches):
    save(tmp_path / "a.mid", program(42) + events + play(LOW))
    for source in (tmp_path / "a.mid", pretty_midi.PrettyMIDI(str(tmp_path / "a.mid"))):
        assert read_score(source).parts[0].pitch.tolist() == pitches


def test_written_midi_keeps_the_microtones_of_a_chord(tmp_path):
    onset_s, lines = np.arange(3.0), [[63.5, 64, 65.25], [63, 55.5, 55.5], [48, 50, 52]]
    upper, lower, bass = (Part("", "viola", onset_s, onset_s + 1, np.array(line)) for line in lines)
    write_midi(Score((upper, dataclasses.replace(lower, voice=1), bass)), tmp_path / "a.mid")
    score = read_score(tmp_path / "a.mid")
    assert [part.pitch.tolist() for part in score.parts] == lines and len(score.players) == 2
