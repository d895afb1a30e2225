from pathlib import Path

import numpy as np
import pytest
import soundfile

from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.results import wav


@pytest.mark.parametrize(("limit_bytes", "container"), [(2**30, "WAV"), (100, "RF64")])
def test_what_is_written_reads_back(tmp_path, monkeypatch, limit_bytes, container):
    monkeypatch.setattr(wav, "_MAX_WAV_BYTES", limit_bytes)
    samples = np.random.default_rng(0).standard_normal((3, 1001), np.float32).T
    with wav.wav_writer(tmp_path / "a.wav", 44100, 1001, 3) as write:
        write(samples[:400])
        write(samples[400:])
    assert soundfile.info(tmp_path / "a.wav").format == container
    np.testing.assert_array_equal(read_recording(tmp_path / "a.wav").samples, samples)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no device that is always full")
def test_a_full_disk_is_named():
    with pytest.raises(OSError, match="No space left"):
        wav.write_wav(Path("/dev/full"), np.zeros(100_000), 16000)
