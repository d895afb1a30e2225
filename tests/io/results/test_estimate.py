import dataclasses
import json
import subprocess
import sys
import unicodedata

import numpy as np
import pretty_midi
import pytest
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.io.results.estimate import load_estimate, write_render
from ddspmm_jax.io.results.folder import replacing
from ddspmm_jax.io.scores.reading import read_score


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*") if path.is_file()}


def test_save_writes_the_documented_files(make_estimate, tmp_path):
    make_estimate(rate_hz=44100).save(tmp_path)
    assert files_in(tmp_path) == {
        *("1_violin.csv", "1_violin.wav", "stems/1_violin.wav", "2_cello.csv", "2_cello.wav"),
        *("stems/2_cello.wav", "mix.wav", "performance.mid", "aligned.mid", "notes.csv", "bars.csv"),
        *("report.html", "estimate.json", "estimated.npz"),
    }
    stem = soundfile.info(tmp_path / "stems/2_cello.wav")
    assert (stem.samplerate, stem.channels, stem.frames) == (44100, 2, 3 * 44100)


def test_only_the_chosen_outputs_are_written(make_estimate, tmp_path, capsys):
    (tmp_path / "mix.wav").write_text("mine")
    make_estimate().save(tmp_path, outputs=["notes", "bars.csv"], progress=True)
    assert files_in(tmp_path) == {"mix.wav", "estimate.json", "notes.csv", "bars.csv"}
    assert "saving: 100%" in capsys.readouterr().err
    with pytest.raises(InputError, match="parameters among the --outputs"):
        load_estimate(tmp_path)
    with pytest.raises(InputError, match="no output 'note'"):
        make_estimate().save(tmp_path, outputs=["note"])


def test_the_notation_and_the_written_pitch_are_kept(make_estimate, tmp_path):
    estimate = make_estimate(sources=1, recording=None)
    part = dataclasses.replace(estimate.score.parts[0], marks={"departure": np.array([12, 0, 0])})
    dataclasses.replace(estimate, score=Score((part,), notation="<work>Größe</work>")).save(tmp_path)
    assert np.genfromtxt(tmp_path / "1_violin.csv", delimiter=",", names=True)["score_pitch"][5] == 64
    loaded = load_estimate(tmp_path)
    assert (loaded.score.notation, loaded.warnings) == ("<work>Größe</work>", ())


@pytest.mark.parametrize("features", [0, 40])
def test_round_trip_is_exact(make_estimate, tmp_path, features):
    spread = tuple(np.random.default_rng(1).random((2, 2, 94), np.float32))
    stored = {
        "start_s": 61.2345, "tuning_cents": 7.7, "gain_db": -3.3, "seed": 5, "room": {"decay_s": 0.4},
        "settings": {"method": "fit"}, "timing": {"run_s": 1.5}, "warnings": ("[\n 1]", "Größe"),
    }  # fmt: skip
    saved = make_estimate(recording=None, features=features, names=["Viólin", ""], spread=spread, **stored)
    saved.params.timbre[:] *= 10.0 ** np.linspace(-20, 20, 94, dtype=np.float32)[:, None]
    saved.save(tmp_path)
    loaded = load_estimate(tmp_path)
    assert {name: getattr(loaded, name) for name in stored} == stored
    for name in ("params", "spread", "audio", "envelope_db"):
        for got, expected in zip(getattr(loaded, name), getattr(saved, name), strict=True):
            np.testing.assert_array_equal(got, expected, strict=True)
    np.testing.assert_equal(dataclasses.asdict(loaded.score), dataclasses.asdict(saved.score))


def test_files_use_the_whole_recordings_clock(make_estimate, tmp_path):
    make_estimate(recording=None, start_s=10.0).save(tmp_path)
    frames = np.genfromtxt(tmp_path / "1_violin.csv", delimiter=",", names=True)
    assert frames[["time_s", "score_pitch"]][:3].tolist() == [(10.0, -1), (10.032, -1), (10.064, 76)]
    assert np.genfromtxt(tmp_path / "notes.csv", delimiter=",", names=True)["onset_s"][0] == 10.05
    for name in ("aligned.mid", "performance.mid"):
        first = pretty_midi.PrettyMIDI(str(tmp_path / name)).instruments[0].notes[0]
        assert first.start == pytest.approx(10.05, abs=1e-3)


@pytest.mark.parametrize("gain", [1e-7, 1e3])
def test_audio_survives_at_any_level(make_estimate, tmp_path, gain):
    audio = make_estimate().audio * gain
    write_render(make_estimate(audio=audio), tmp_path)
    assert files_in(tmp_path) == {"1_violin.wav", "2_cello.wav", "mix.wav", "render.json"}
    np.testing.assert_array_equal(soundfile.read(tmp_path / "mix.wav", dtype="float32")[0], audio.sum(axis=0))


def test_one_silent_frame_without_notes_can_be_saved(make_estimate, tmp_path):
    estimate = make_estimate(duration_s=0.02)
    assert not estimate.audio.shape[1] // 512 and not len(estimate.score.parts[0].pitch)
    estimate.audio[:] = estimate.recording.mono[:] = estimate.recording.samples[:] = 0
    estimate.save(tmp_path)
    assert load_estimate(tmp_path).params.f0_hz.shape == (2, 1)
    assert not soundfile.read(tmp_path / "stems/1_violin.wav")[0].any()


def test_a_smaller_result_leaves_nothing_stale(make_estimate, tmp_path):
    duet = make_estimate()
    duet.save(tmp_path)
    solo = {"score": Score(duet.score.parts[:1]), "params": SynthParams(*(x[:1] for x in duet.params))}
    dataclasses.replace(
        duet, audio=duet.audio[:1], envelope_db=duet.envelope_db[:1], recording=None, **solo
    ).save(tmp_path)
    assert not [*tmp_path.glob("2_*"), *tmp_path.glob("stems"), *tmp_path.glob("report.html")]


def test_rendering_into_the_estimate_is_refused(make_estimate, tmp_path):
    make_estimate(recording=None).save(tmp_path)
    with pytest.raises(InputError, match="holds an estimate"), replacing(tmp_path) as staging:
        write_render(make_estimate(), staging)
    assert load_estimate(tmp_path).audio.any()


def test_missing_audio_loads_as_silence(make_estimate, tmp_path):
    make_estimate(recording=None).save(tmp_path)
    (tmp_path / "1_violin.wav").unlink()
    audio = load_estimate(tmp_path).audio
    assert audio.shape == (2, 48000) and not audio[0].any() and audio[1].any()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(format_version=99), "version 99.*Upgrade"),
        (lambda stored: stored.pop("seed"), "lacks 'seed'"),
        (lambda stored: stored.update(samples=-1), "samples"),
        (lambda stored: stored.update(gain_db=float("nan")), "gain_db is impossible"),
        (lambda stored: stored.update(gain_db=1e30), "gain_db is impossible"),
        (lambda stored: stored.update(samples=9 * 10**9), "samples"),
        (lambda stored: stored.update(samples=10**9), "far more than 1_violin.csv"),
        (lambda stored: stored.update(seed=2**40), "seed"),
        (lambda stored: stored["room"].update(decay_s=1e9), "decay_s"),
        (lambda stored: stored["sources"][0]["notes"]["offset_s"].__setitem__(-1, 1e30), "notes' time"),
        (lambda stored: stored["settings"].update(x=json.loads("[" * 200 + "]" * 200)), "nests too deeply"),
        (lambda stored: stored["sources"][0].update(instrument="x/../../y"), "not an instrument"),
        (lambda stored: stored["sources"][0]["notes"]["pitch"].pop(), "notes of violin"),
    ],
)
def test_a_damaged_description_is_refused(make_estimate, tmp_path, damage, message):
    make_estimate(recording=None).save(tmp_path)
    path = tmp_path / "estimate.json"
    stored = json.loads(path.read_text())
    damage(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"estimate.json.*{message}"):
        load_estimate(tmp_path)


def test_loading_stays_in_the_folder(make_estimate, tmp_path):
    make_estimate(recording=None).save(tmp_path / "result")
    table = tmp_path / "result/1_violin.csv"
    table.symlink_to(table.rename(tmp_path / "outside.csv"))
    with pytest.raises(InputError, match="leads out"):
        load_estimate(tmp_path / "result")
    with pytest.raises(InputError, match="not an estimate"):
        load_estimate(tmp_path)


def test_saving_needs_no_slow_import():
    code = (
        "import sys, ddspmm_jax.editing.edits, ddspmm_jax.web.report.writing;"
        "print(*{'jax', 'librosa', 'matplotlib', 'plotly', 'scipy.signal'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_the_model_travels_with_the_estimate(make_estimate, tmp_path):
    import jax

    from ddspmm_jax.model.model import untrained_model
    from ddspmm_jax.model.preset import Preset

    shapes = jax.eval_shape(lambda: untrained_model(jax.random.key(0), Preset(), ("violin",)))
    model = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)
    make_estimate(recording=None, model=model).save(tmp_path / "result")
    assert json.loads((tmp_path / "result/estimate.json").read_text())["model"] == model.identity
    assert load_estimate(tmp_path / "result").model.identity == model.identity
    description = tmp_path / "result/model/model.json"
    description.symlink_to(description.rename(tmp_path / "outside.json"))
    with pytest.raises(InputError, match="leads out"):
        load_estimate(tmp_path / "result")


@pytest.mark.parametrize("name", ["सितार", "バンジョー"])
def test_an_instruments_name_keeps_its_marks_in_files(make_estimate, tmp_path, name):
    estimate = make_estimate(sources=1, recording=None)
    score = read_score(estimate.score, [unicodedata.normalize("NFD", name)])
    dataclasses.replace(estimate, score=score).save(tmp_path)
    assert (tmp_path / f"1_{name}.csv").exists() and load_estimate(tmp_path).labels == (f"1_{name}",)
