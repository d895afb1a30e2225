import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pretty_midi
import pytest
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.core.config import assignments, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.models import SHIPPED_MODEL
from ddspmm_jax.io.scores.midi import write_midi


@pytest.fixture(scope="module")
def files(duet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("Études, take 2")
    stereo = resample(duet.mixture, 16000, 44100)[:, None] * [1.0, 0.8]
    soundfile.write(folder / "hall, é.flac", stereo, 44100)
    write_midi(duet.score, folder / "score, é.mid")
    return {"mixture": folder / "hall, é.flac", "score": folder / "score, é.mid", "out": folder / "result"}


def flags_of(values):
    return [f"--{name}={value}" for name, value in values.items()]


@pytest.fixture(scope="module")
def result(ddspmm, files):
    flagfile = files["out"].with_suffix(".flags")
    flagfile.write_text("\n".join(flags_of(files)), encoding="utf-8")
    assert "estimating" in ddspmm("estimate", f"--flagfile={flagfile}").stderr
    return files["out"]


def test_estimate_writes_the_promised_files(result, files):
    names = {path.relative_to(result).as_posix() for path in result.rglob("*")}
    assert {
        "1_violin.csv",
        "2_cello.wav",
        "stems/1_violin.wav",
        "mix.wav",
        "performance.mid",
        "report.html",
    } <= names
    assert (result / "2_cello.csv").read_text().startswith("time_s,f0_hz,loudness_db,score_pitch,timbre_0")
    stored = json.loads((result / "estimate.json").read_text())
    assert (stored["format_version"], stored["settings"]["method"]) == (2, "fast")
    assert stored["timing"]["run_s"] > 0 and stored["model"]["autoencoder"]
    stems = sum(soundfile.read(path)[0] for path in result.glob("stems/*.wav"))
    np.testing.assert_allclose(stems, soundfile.read(files["mixture"])[0], atol=1e-4)


def test_render_without_edits_equals_the_estimate(result, tmp_path):
    main.run(["render", f"--estimate={result}", f"--out={tmp_path}"])
    np.testing.assert_array_equal(
        soundfile.read(tmp_path / "mix.wav")[0], soundfile.read(result / "mix.wav")[0]
    )


def test_render_applies_edits(result, tmp_path):
    edits = [
        "--mute=cello",
        "--stretch=2",
        "--instrument=1:flute",
        "--vibrato=0.5",
        "--gain=1:-3",
        "--retune=1",
    ]
    main.run(["render", f"--estimate={result}", f"--out={tmp_path}", *edits])
    flute, cello = (soundfile.read(tmp_path / name)[0] for name in ("1_flute.wav", "2_cello.wav"))
    original = soundfile.read(result / "1_violin.wav")[0]
    assert len(flute) == 2 * len(original) and not cello.any()
    assert 20 * np.log10(flute.std() / original.std()) == pytest.approx(-3, abs=0.7)


@pytest.mark.parametrize(
    ("edit", "message"), [("--mute=3", "no source '3'"), ("--gain=1:loud", "a number belongs")]
)
def test_a_bad_edit_is_named(result, tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        main.run(["render", f"--estimate={result}", f"--out={tmp_path}", edit])


def test_render_performs_a_bare_score(files, tmp_path):
    main.run(["render", f"--score={files['score']}", f"--out={tmp_path}"])
    assert soundfile.read(tmp_path / "mix.wav")[0].std() > 0.01


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("mixture", "absent.wav", "absent.wav"),
        ("mixture", "text.wav", "text.wav"),
        ("score", "empty.mid", "empty.mid"),
        ("flagfile", "absent.flags", "absent.flags"),
        ("metod", "fit", "metod"),
        ("method", "magic", "score, separate"),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_old_result(
    ddspmm, files, result, tmp_path, flag, value, message
):
    (tmp_path / "text.wav").write_text("not audio")
    pretty_midi.PrettyMIDI().write(str(tmp_path / "empty.mid"))
    before = (result / "estimate.json").read_bytes()
    error = ddspmm(
        "estimate", *flags_of(files | {flag: tmp_path / value if "." in value else value}), status=2
    ).stderr
    assert message in error and len(error.splitlines()) == 1
    assert (result / "estimate.json").read_bytes() == before


@pytest.mark.parametrize("command", main.COMMANDS)
def test_help_shows_its_own_flags_without_loading_jax(command):
    script = f"import sys, ddspmm_jax.cli.main as m; m.run(['{command}', '--help'])"
    script += "; assert 'jax' not in sys.modules"
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "--flagfile" in text and ("--mixture" in text) == (command == "estimate")


def test_demo_beats_the_score_and_says_it_is_synthetic(tmp_path, capsys):
    main.run(["demo", f"--out={tmp_path}"])
    text = capsys.readouterr().out
    errors = np.array([line.split()[-2:] for line in text.splitlines() if "error," in line], float)
    assert "synthetic" in text and errors.shape == (4, 2)
    assert (errors[:, 1] < errors[:, 0] / 2).all()


@pytest.mark.slow
def test_bench_writes_figures_a_plot_and_a_trace(tmp_path):
    options = [
        "--sources=1",
        "--steps=2",
        "--samplers=ddspmm_jax.methods.score.ScoreAlone",
        f"--model={SHIPPED_MODEL}",
        "--repeats=1",
        "--nodirect",
        f"--trace={tmp_path}",
    ]
    main.run(["bench", f"--json={tmp_path / 'out.json'}", *options])
    figures = json.loads((tmp_path / "out.json").read_text())
    assert figures["gradient_step_s"] > 0 and figures["samplers"][0]["real_time_factor"] > 0
    assert {"unet", "decoder", "synthesizers", "multiscale_loss"} <= set(figures["parts"])
    assert figures["machine"]["versions"]["jax"]
    assert (tmp_path / "out.png").exists() and list(tmp_path.rglob("*.xplane.pb"))


FLAGFILES = [
    p for p in Path(__file__).parents[2].glob("experiments/**/*.flags") if "ddspmm " in p.read_text()
]


@pytest.mark.parametrize("path", FLAGFILES, ids=lambda path: path.stem)
def test_each_experiments_flags_are_valid(path, monkeypatch):
    from ddspmm_jax.evaluation import TABLE
    from ddspmm_jax.evaluation.rows import row_of
    from ddspmm_jax.model.preset import PRESETS

    command, parsed = path.read_text().partition("ddspmm ")[2].split()[0], []
    monkeypatch.chdir(Path(__file__).parents[2])
    monkeypatch.setattr(f"ddspmm_jax.cli.{command}.run", parsed.append)
    main.run([command, f"--flagfile={path}", "--data=pieces"])
    (values,) = parsed
    if command == "train":
        assert updated(PRESETS[values.preset], assignments(values.set))
    else:
        assert all(row_of(method, assignments(values.set)) for method in values.methods or TABLE)


OWN = """
def sharp(problem, key, cents=20.0):
    params = problem.model.score_params(problem.segment.score, problem.segment.labels)
    return params._replace(f0_hz=params.f0_hz * 2 ** ({} * cents / 1200))
"""


def test_a_function_of_ones_own_gets_a_row_that_follows_its_code(urmp_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    options = [f"--data={urmp_folder}", "--pieces=02", "--out=table", "--methods=my_lab.sharp:cents=100"]
    for factor in (1, 2.0):
        (tmp_path / "my_lab.py").write_text(OWN.format(factor))
        sys.modules.pop("my_lab", None)
        main.run(["evaluate", *options])
        (row,) = (line for line in capsys.readouterr().out.splitlines() if "my_lab.sharp cents=100" in line)
        assert float(row.split("|")[2]) == pytest.approx(100 * factor, abs=10)


def test_version(capsys):
    main.run(["--version"])
    assert capsys.readouterr().out.split() == ["ddspmm-jax", dm.__version__]
