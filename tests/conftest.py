import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.instruments import URMP_CODES
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Recording, SynthParams, midi_to_hz
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.evaluation.example import example_stems

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Most of the tests' time is compiling. CI's demos run with the users' options.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Two workers that take whole files, unless the command says otherwise."""
    if not config.pluginmanager.hasplugin("xdist") or hasattr(config, "workerinput"):
        return
    if config.option.numprocesses is None and not config.option.usepdb:
        config.option.numprocesses = 2
    if config.option.numprocesses and config.option.dist == "no":
        config.option.dist = "loadfile"
    # xdist would begin with the files of most tests, and leave the slowest to one worker at the end.
    config.option.loadscopereorder = False


@pytest.fixture(autouse=True)
def room_for_programs():
    """Also for those that tests compile themselves. It acts before the package would in mid-test."""
    from ddspmm_jax.runtime.programs import drop_programs_if_crowded

    drop_programs_if_crowded(share=0.5)


@pytest.fixture(scope="session")
def bach10():
    """Maps a piece's number to its folder. Bach10 has no licence that lets it ship with the project."""
    if not (SHARED / "bach10").is_dir():
        pytest.skip("Bach10 is not in ../shared/bach10")
    return lambda number: next((SHARED / "bach10").glob(f"{number:02d}_*"))


@pytest.fixture(scope="session")
def shared(bach10):
    """The folder of real recordings. Its tests skip where `bach10`'s do."""
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests and their subprocesses share compiled programs, and leave the user's cache alone."""
    from ddspmm_jax.runtime.compiling import use_compilation_cache

    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    os.environ["DDSPMM_CACHE"] = str(folder)
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "xla"))
    use_compilation_cache()


@pytest.fixture(scope="session")
def ddspmm():
    """Runs the command in a process of its own, and checks its exit status."""

    def run(*arguments, status=0, env=None):
        command = [sys.executable, "-m", "ddspmm_jax", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}))
        assert done.returncode == status, done.stderr[-3000:]
        return done

    return run


@dataclasses.dataclass
class Duet:
    stems: tuple
    mixture: np.ndarray
    score: Score


@pytest.fixture(scope="session")
def duet():
    stems = example_stems()
    return Duet(stems, stems[0].audio + stems[1].audio, Score(tuple(stem.part for stem in stems)))


@pytest.fixture(scope="session")
def duet_estimate(duet):
    import ddspmm_jax as dm

    return dm.estimate(duet.mixture, duet.score)


@pytest.fixture(scope="session")
def unrefined_estimate(duet):
    import ddspmm_jax as dm

    return dm.estimate(duet.mixture, duet.score, refine=False)


@pytest.fixture(scope="session")
def urmp_folder(duet, tmp_path_factory):
    """Two pieces in URMP's layout: the synthetic duet, whole and cut short."""
    root, codes = tmp_path_factory.mktemp("urmp"), {name: code for code, name in URMP_CODES.items()}
    for title, seconds in (("01_Ode", 11), ("02_Opening", 4)):
        folder, samples = root / f"{title}_vn_vc", seconds * SAMPLE_RATE_HZ
        folder.mkdir()
        soundfile.write(folder / f"AuMix_{folder.name}.wav", duet.mixture[:samples], SAMPLE_RATE_HZ)
        for number, stem in enumerate(duet.stems, 1):
            name, part = f"{number}_{codes[stem.part.instrument]}_{title}", stem.part.excerpt(0, seconds)
            f0_hz = stem.f0_hz[: frame_count(samples)]
            soundfile.write(folder / f"AuSep_{name}.wav", stem.audio[:samples], SAMPLE_RATE_HZ)
            np.savetxt(folder / f"F0s_{name}.txt", np.c_[np.arange(len(f0_hz)) * FRAME_S, f0_hz], "%.3f")
            notes = np.c_[part.onset_s, midi_to_hz(part.pitch), part.offset_s - part.onset_s]
            np.savetxt(folder / f"Notes_{name}.txt", notes, "%.3f")
    return root


INSTRUMENTS = ("violin", "cello", "flute", "any")


def _make(duration_s=3.0, sources=2, names=None, rate_hz=16000, features=3, **changes):
    """Players 12 cents sharp with ±30 cents of vibrato at 5.5 Hz, in notes of 0.9 s. Player k sits in
    channel k % 2 of the recording."""
    rng = np.random.default_rng(0)
    samples = round(duration_s * 16000)
    time_s = np.arange(frame_count(samples)) * FRAME_S
    onset_s = np.arange(0.05, duration_s - 0.9, 1.0)
    parts, f0_hz, loudness_db = [], [], []
    for source in range(sources):
        instrument = INSTRUMENTS[source % 4]
        pitch = 76 - 7 * source + 2 * (np.arange(len(onset_s)) % 3)
        part = Part(names[source] if names else instrument, instrument, onset_s, onset_s + 0.9, pitch)
        written = part.pitch_at(time_s)
        f0_hz.append(
            midi_to_hz(np.where(written < 0, 60, written) + 0.12 + 0.3 * np.sin(11 * np.pi * time_s))
        )
        loudness_db.append(np.where(written < 0, -90.0, -20.0 - 3 * source))
        parts.append(part)

    def play(rate_hz):
        at_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        for f0, level in zip(f0_hz, loudness_db, strict=True):
            phase = 2 * np.pi * np.cumsum(np.interp(at_s, time_s, f0)) / rate_hz
            wave = np.sin(phase) + 0.3 * np.sin(7 * phase)
            yield np.float32(wave * np.interp(at_s, time_s, 10 ** (level / 20)))

    audio = np.stack(list(play(16000)))
    stereo = np.zeros((round(duration_s * rate_hz), 2), np.float32)
    for source, signal in enumerate(play(rate_hz)):
        stereo[:, source % 2] += signal
    timbre = rng.normal(size=(sources, len(time_s), features))
    fields = {
        "score": Score(tuple(parts)),
        "params": SynthParams(np.float32(f0_hz), np.float32(loudness_db), np.float32(timbre)),
        "audio": audio,
        "recording": Recording("duet.wav", stereo, rate_hz, audio.sum(axis=0)),
        "envelope_db": np.float32(rng.normal(size=(sources, 4))),
    }
    return Estimate(**fields | changes)


@pytest.fixture(scope="session")
def make_estimate():
    return _make
