"""What a result keeps of its recording: the stems, read a span at a time, and the curves as estimated."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import DAMAGED, load_arrays, save_arrays, user_path
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.results.folder import lies_inside

CURVES = "estimated.npz"


def write_curves(estimate: Estimate, folder: Path) -> None:
    """A copy of what the CSV files hold, so that an edit made there can be told from the performance."""
    save_arrays(folder / CURVES, estimate.voices._asdict())


def read_curves(folder: Path, like: SynthParams) -> SynthParams | None:
    """None if the folder has no sound copy."""
    try:
        curves = SynthParams(**load_arrays(folder / CURVES)) if lies_inside(folder, CURVES) else None
    except DAMAGED:
        return None
    fits = curves and all(
        (x.shape, x.dtype) == (y.shape, y.dtype) and np.isfinite(x).all()
        for x, y in zip(curves, like, strict=True)
    )
    return curves if fits else None


def has_stems(folder: str | os.PathLike) -> bool:
    """Whether a result's folder holds stems of the recording."""
    return any(user_path(folder).glob("stems/*.wav"))


@dataclasses.dataclass(frozen=True)
class StemFiles:
    """A saved result's stems, which are read a stretch at a time."""

    paths: dict[str, Path]  # each player's by label, and then "rest" if there is one
    rate_hz: int
    channels: int
    samples: int

    def read(self, first: int, stop: int) -> np.ndarray:
        """float32 [stems, samples, channels]."""
        options = {"start": first, "stop": stop, "dtype": "float32", "always_2d": True}
        return np.array([soundfile.read(path, **options)[0] for path in self.paths.values()])


def open_stems(folder: Path, estimate: Estimate) -> StemFiles:
    """Checks that the stems are all there, and as long as the estimate."""
    labels = [*estimate.labels, *(["rest"] if (folder / "stems/rest.wav").exists() else [])]
    paths = {label: folder / "stems" / f"{label}.wav" for label in labels}
    layouts = set()
    for label, path in paths.items():
        if not (lies_inside(folder, f"stems/{label}.wav") and path.is_file()):
            raise _unusable(path, "is missing, or leads out of its folder")
        try:
            info = soundfile.info(path)
        except soundfile.LibsndfileError:
            raise _unusable(path, "is not audio") from None
        layouts.add((info.samplerate, info.channels, info.frames))
        if abs(info.duration - estimate.audio.shape[1] / estimate.grid.rate_hz) > estimate.grid.frame_s:
            raise _unusable(path, "is not as long as the estimate")
        if len(layouts) > 1:
            raise _unusable(path, "differs from the other stems in rate, channels or length")
    return StemFiles(paths, *layouts.pop())


def _unusable(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} {cause}, so the recording cannot be remixed from its stems. Restore it, or estimate again."
    )
