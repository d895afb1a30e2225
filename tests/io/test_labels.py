import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.datasets.labels import read_f0_labels


def write(path, header, times):
    path.write_text("\n".join([header, *(f"{time:.3f},220,0.9,0.1" for time in times)]))
    return path


@pytest.mark.parametrize(
    ("header", "step", "step_s"),
    [
        ("time,frequency,confidence,volume", 10, 0.01),
        ("time,frequency,confidence,volume", 0.01, 0.01),
        ("", 5.805, 0.005805),
        ("Time (ms),F0,confidence,volume", 0.5, 0.0005),
    ],
)
def test_times_are_seconds_or_milliseconds(tmp_path, header, step, step_s):
    time_s, f0_hz = read_f0_labels(write(tmp_path / "take.f0.csv", header, step * np.arange(20)))
    np.testing.assert_allclose(time_s, step_s * np.arange(20))
    assert (f0_hz == 220).all()


@pytest.mark.parametrize(("header", "step"), [("", 1), ("", 512), ("sample,f0,confidence,volume", 64)])
def test_counts_of_frames_or_samples_are_refused(tmp_path, header, step):
    with pytest.raises(InputError, match=r"not seconds.*milliseconds"):
        read_f0_labels(write(tmp_path / "take.f0.csv", header, step * np.arange(20)))
