import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ddspmm_jax.data.instruments import URMP_CODES
from ddspmm_jax.evaluation.example import example_stems
from ddspmm_jax.types import FRAME_S, SAMPLE_RATE_HZ, Score, frame_count, midi_to_hz

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def bach10():
    """Maps a piece's number to its folder. Bach10 has no licence that lets it ship with the project."""
    if not (SHARED / "bach10").is_dir():
        pytest.skip("Bach10 is not in ../shared/bach10")
    return lambda number: next((SHARED / "bach10").glob(f"{number:02d}_*"))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests and their subprocesses share compiled programs, and leave the user's cache alone."""
    from ddspmm_jax.estimation.compiled import use_compilation_cache

    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    os.environ["DDSPMM_CACHE"] = str(folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "xla")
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
