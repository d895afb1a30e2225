import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.datasets import pieces as dataset
from ddspmm_jax.io.datasets.pieces import dataset_fingerprint, read_pieces
from ddspmm_jax.io.scores.midi import write_midi

TUNES = [(69, 72, 76, 74), (59, 61, 63, 58)]  # a note a second, 10 cents sharp


def f0_at(time_s, tune):
    return midi_to_hz(np.take(tune, time_s.astype(int)) + 0.1) * (time_s % 1 < 0.8)


def record(path, tune, rate_hz=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    f0_hz = f0_at(np.arange(len(tune) * rate_hz) / rate_hz, tune)
    phase = 2 * np.pi * np.cumsum(f0_hz) / rate_hz
    soundfile.write(path, 0.2 * (np.sin(phase) + np.sin(2 * phase) / 2) * (f0_hz > 0), rate_hz, "PCM_24")


def label(path, tune):
    time_s = np.arange(0.023, len(tune), 0.01)
    np.savetxt(path, np.column_stack([time_s, f0_at(time_s, tune)]), "%.3f", "\t")


def transcribe(path, tune):
    onset_s = np.arange(len(tune), dtype=float)
    write_midi(Score((Part("", "any", onset_s, onset_s + 0.8, np.array(tune)),)), path)


def piece(root, title, codes=("vn", "vc"), file_codes=None, rate_hz=16000):
    folder = root / "_".join([title, *codes])
    for k, code in enumerate(file_codes or codes):
        tail, tune = f"{k + 1}_{code}_{title}", TUNES[k % 2]
        record(folder / f"AuSep_{tail}.wav", tune, rate_hz)
        label(folder / f"F0s_{tail}.txt", tune)
        notes = "".join(f"{i}\t\t{midi_to_hz(pitch):.3f}\t\t0.8\n" for i, pitch in enumerate(tune))
        (folder / f"Notes_{tail}.txt").write_text(notes)
    return folder


def test_urmp_as_it_is_published(tmp_path):
    folder = piece(tmp_path, "01_Jupiter", rate_hz=48000)
    record(folder / "AuMix_01_Jupiter_vn_vc.wav", TUNES[0], 48000)
    piece(tmp_path, "15_Surprise", ("tpt", "tpt", "tbn"), ("tpt", "tpt", "tpt"))
    piece(tmp_path, "45_Solo", ("ob",))
    record(tmp_path / "Supplementary_Files" / "example.wav", TUNES[0])
    for stray in ("._AuSep_1_vn_01_Jupiter.wav", ".DS_Store", "Vid_01_Jupiter_vn_vc.mp4"):
        (folder / stray).write_bytes(b"\0\5\26\7")
    jupiter, surprise, solo = read_pieces(tmp_path)
    assert (jupiter.name, jupiter.folder, len(jupiter.mixture)) == ("01_Jupiter_vn_vc", folder, 64000)
    assert [stem.part.instrument for stem in surprise.stems] == ["trumpet", "trumpet", "trombone"]
    assert (len(solo.stems), solo.mixture) == (1, None)
    for stem, tune in zip(jupiter.stems, TUNES, strict=True):
        assert (tuple(stem.part.pitch), len(stem.f0_hz), stem.f0_source) == (tune, 125, "labels")
        np.testing.assert_allclose(
            stem.f0_hz[[10, 28, 40]], f0_at(np.array([0.3, 0.9, 1.3]), tune), atol=1e-3
        )
        assert stem.tuning_cents == pytest.approx(10, abs=0.1)
    assert [found.name for found in read_pieces(folder)] == [jupiter.name]


def test_selection_is_by_whole_token(tmp_path):
    for title in ("07_Fugue", "17_Fugue", "18_Fughetta"):
        piece(tmp_path, title, ("fl",))

    def numbers(**selection):
        return [found.name[:2] for found in read_pieces(tmp_path, **selection)]

    assert numbers(only=["07"]) == numbers(only=["7"]) == numbers(only=["fugue"], exclude=["17"]) == ["07"]
    assert numbers(exclude=["FUGUE"]) == ["18"]
    with pytest.raises(InputError, match="no piece 'Fug', 'fl'"):
        numbers(only=["Fug", "07"], exclude=["fl"])
    with pytest.raises(InputError, match="no pieces left"):
        numbers(exclude=["Fugue", "18"])


def test_every_fault_is_in_one_message_before_any_tracking(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "track_f0", lambda *_, **__: pytest.fail("tracked too early"))
    record(tmp_path / "flute" / "fine.wav", TUNES[0])
    a, b, c, d, e = (piece(tmp_path, f"0{k}_X") for k in range(1, 6))
    faults = [
        missing := a / "Notes_1_vn_01_X.txt",
        short_audio := a / "AuSep_2_vc_01_X.wav",
        short_f0 := b / "F0s_1_vn_02_X.txt",
        truncated := b / "AuSep_2_vc_02_X.wav",
        wrong_f0 := c / "F0s_1_vn_03_X.txt",
        wrong_notes := c / "Notes_2_vc_03_X.txt",
        renamed := d / "AuSep_1_fl_04_X.wav",
        short_notes := d / "Notes_2_vc_04_X.txt",
        *e.glob("*_2_vc_*"),
        wrong_midi := tmp_path / "oboe" / "take.mid",
    ]
    for path in [missing, *e.glob("*_2_vc_*")]:
        path.unlink()
    record(short_audio, TUNES[1][:2])
    label(short_f0, TUNES[0][:2])
    truncated.write_bytes(truncated.read_bytes()[:9000])
    label(wrong_f0, TUNES[1])
    wrong_notes.write_text((c / "Notes_1_vn_03_X.txt").read_text())
    (d / "AuSep_1_vn_04_X.wav").rename(renamed)
    short_notes.write_text(short_notes.read_text().splitlines()[0])
    record(wrong_midi.with_suffix(".wav"), TUNES[0])
    transcribe(wrong_midi, TUNES[1])
    with pytest.raises(InputError) as caught:
        read_pieces(tmp_path)
    assert sorted(line.split()[0] for line in str(caught.value).splitlines()[1:]) == sorted(map(str, faults))


def test_solo_recordings(tmp_path):
    for name in ("Flûte/bare.flac", "Flûte/scored.wav", "Erhu/day 1/labelled.WAV"):
        record(tmp_path / name, TUNES[0][:2])
    transcribe(tmp_path / "Flûte/scored.mid", TUNES[0][:2])
    label(tmp_path / "Erhu/day 1/labelled.f0.txt", TUNES[0][:2])
    stems = [stem for found in read_pieces(tmp_path) for stem in found.stems]
    assert [(s.part.instrument, s.f0_source) for s in stems] == [
        ("erhu", "labels"),
        *[("flute", "swiftf0")] * 2,
    ]
    for stem in stems:
        assert list(stem.part.pitch) == [69, 72]
        np.testing.assert_allclose(stem.part.offset_s, [0.8, 1.8], atol=0.05)
        assert stem.tuning_cents == pytest.approx(10, abs=0.5)
    assert list(stems[2].part.offset_s) == pytest.approx([0.8, 1.8])
    assert [found.name for found in read_pieces(tmp_path, only=["Labelled"])] == ["Erhu/day 1/labelled"]


def test_a_knock_after_the_last_note_refuses_nothing(tmp_path):
    for path in piece(tmp_path, "01_Jupiter").glob("AuSep_*"):
        audio = np.pad(soundfile.read(path)[0], (0, 80000))
        audio[-8000:-7200] = np.random.default_rng(0).uniform(-0.5, 0.5, 800)
        soundfile.write(path, audio, 16000)
    (found,) = read_pieces(tmp_path, f0_labels=False)
    assert [tuple(stem.part.pitch) for stem in found.stems] == TUNES


def test_a_fault_in_a_dropped_stem_refuses_nothing(tmp_path):
    next(piece(tmp_path, "01_Jupiter").glob("AuSep_1_*")).write_text("not audio")
    (found,) = read_pieces(tmp_path, instruments=["cello"])
    assert [stem.part.instrument for stem in found.stems] == ["cello"]


def test_stems_of_other_instruments_are_not_tracked(tmp_path, monkeypatch):
    def track(audio, *_, low_hz, **__):
        lows_hz.append(low_hz)
        return f0_at(np.arange(125) * 0.032, TUNES[1])

    lows_hz = []
    monkeypatch.setattr(dataset, "track_f0", track)
    record(piece(tmp_path, "01_X") / "AuMix_01_X_vn_vc.wav", TUNES[0])
    piece(tmp_path, "02_Y", ("fl",))
    (found,) = read_pieces(tmp_path, instruments=["cello"], f0_labels=False)
    assert [stem.part.instrument for stem in found.stems] == ["cello"] and found.mixture is None
    assert len(lows_hz) == 1 and lows_hz[0] < 70


def test_the_philharmonia_as_its_makers_lay_it_out(tmp_path, caplog):
    used = [
        "double bass/double-bass_B3_phrase_forte_arco-legato",
        "french horn/french-horn_As4_15_piano_normal",
    ]
    others = [
        "french horn/french-horn_A4_025_piano_normal",
        "french horn/french-horn_A4_15_piano_mute",
        "double bass/double-bass_B3_long_forte_arco-tremolo",
        "percussion/cowbell/cowbell__long_forte_damped",
    ]
    for name in used + others:
        record(tmp_path / f"{name}.wav", (59,))
    (tmp_path / "french horn/french-horn_C4_long_forte_normal.mp3").touch()
    bass, horn = read_pieces(tmp_path)
    assert [bass.name, horn.name] == used and horn.sample.pitch == 70
    assert [found.stems[0].part.instrument for found in (bass, horn)] == ["double_bass", "horn"]
    assert "left out" in caplog.text and "french-horn_C4_long_forte_normal.mp3 is empty" in caplog.text
    assert [found.name for found in read_pieces(tmp_path, only=["As"])] == used[1:]
    assert [found.name for found in read_pieces(tmp_path, only=["phrase"])] == used[:1]


def test_midi_an_octave_below_its_recording(tmp_path):
    record(tmp_path / "flute" / "take.wav", (81, 84))
    transcribe(tmp_path / "flute" / "take.mid", (69, 72))
    with pytest.raises(InputError, match=r"take\.mid does not have the notes"):
        read_pieces(tmp_path)


def test_folder_in_no_layout(tmp_path):
    record(tmp_path / "take.wav", TUNES[0])
    with pytest.raises(InputError, match="folder per instrument"):
        read_pieces(tmp_path)


def test_fingerprint_follows_only_what_is_read(tmp_path):
    folder = piece(tmp_path, "01_X")
    before = dataset_fingerprint(tmp_path)
    (folder / "README.txt").write_text("Recorded in the hall.")
    assert dataset_fingerprint(tmp_path) == before
    label(folder / "F0s_1_vn_01_X.txt", TUNES[0][:3])
    assert dataset_fingerprint(tmp_path) != before


@pytest.mark.parametrize("header", ["time,frequency,confidence", ""])
def test_frames_of_low_confidence_are_unvoiced(tmp_path, header):
    record(tmp_path / "violin/take.wav", TUNES[0])
    time_s = np.arange(0, 4, 0.01)
    f0_hz = f0_at(time_s, TUNES[0])
    rows = np.c_[time_s, np.where(f0_hz > 0, f0_hz, 300), np.where(f0_hz > 0, 0.9, 0.1)]
    np.savetxt(tmp_path / "violin/take.f0.csv", rows, "%.3f", ",", header=header, comments="")
    assert tuple(read_pieces(tmp_path)[0].stems[0].part.pitch) == TUNES[0]


@pytest.mark.parametrize(("kind", "lag_s", "word"), [("F0s", 0.4, "late"), ("Notes", -0.25, "early")])
def test_labels_out_of_step_are_named(tmp_path, kind, lag_s, word):
    (path,) = piece(tmp_path, "01_Duet").glob(f"{kind}_2_*")
    rows = np.loadtxt(path)
    rows[:, 0] = (rows[:, 0] + lag_s).clip(0)
    np.savetxt(path, rows, "%.3f")
    with pytest.raises(InputError, match=f"{path.name} is out of step.*{word}") as error:
        read_pieces(tmp_path)
    assert "_1_vn" not in str(error.value)
