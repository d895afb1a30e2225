"""Frozen settings of an estimation."""

import dataclasses
from typing import Literal

from ddspmm_jax.core.config import check_ranges
from ddspmm_jax.core.grid import SEGMENT_FRAMES

FAST_LEVELS = 20
FAST_GRADIENTS_PER_LEVEL = 3
PAPER_STEPS = 1000
_SEPARATION_STEPS = 40
_RANGES: dict[str, tuple[float, float]] = {
    "steps": (0, 100_000),
    "samples": (1, 64),
    "seed": (0, 2**31 - 1),
    "guidance_weight": (0, 1e6),
    "guidance_exponent": (0, 100),
    "overlap_frames": (0, SEGMENT_FRAMES // 2),
    "memory_gb": (0, 1e4),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """docs/estimating.md describes each one."""

    method: Literal["guided", "fit", "separate", "harmonic", "score"] = "guided"
    sampler: Literal["fast", "paper", "authors"] = "fast"
    steps: int = 0  # 0 is the method's own count
    align: Literal["auto", "always", "never"] = "auto"
    samples: int = 1
    seed: int = 0
    fit: Literal["paper", "tuned"] = "paper"
    loss: Literal["auto", "multiscale", "phase_free"] = "auto"
    reduction: Literal["mean", "sum"] = "mean"
    guidance_weight: float = 3.0
    guidance_exponent: float = 4.0
    tuning: bool = True
    room: bool = True
    envelope: bool = True
    overlap_frames: int = 32
    oscillator: Literal["wavetable", "direct"] = "wavetable"
    bfloat16: bool = False
    memory_gb: float = 0.0  # for each device; 0 is half an accelerator's, or one segment on a CPU

    def __post_init__(self) -> None:
        check_ranges(self, **_RANGES)

    @property
    def from_paper(self) -> bool:
        """Whether this is one of the paper's iterative methods, rather than one of ours."""
        return (
            self.sampler != "fast" if self.method == "guided" else (self.method, self.fit) == ("fit", "paper")
        )

    @property
    def phase_free(self) -> bool:
        if self.method in ("score", "separate", "harmonic"):
            return self.method == "harmonic"
        return not self.from_paper if self.loss == "auto" else self.loss == "phase_free"

    @property
    def step_count(self) -> int:
        """Noise levels for `guided`, updates for the others. The controls get as many gradients as `fast`."""
        ours = {"guided": FAST_LEVELS, "separate": _SEPARATION_STEPS, "score": 1}
        own = (
            PAPER_STEPS if self.from_paper else ours.get(self.method, FAST_LEVELS * FAST_GRADIENTS_PER_LEVEL)
        )
        return self.steps or own
