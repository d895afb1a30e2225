"""What gaps and clipping cost, against the same recording whole.

python experiments/damage.py --data=DUETS
"""

import numpy as np
from absl import app, flags

import ddspmm_jax as dm
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.degradation import within
from ddspmm_jax.evaluation.metrics import segment_metrics
from ddspmm_jax.evaluation.mixtures import Mixture, mixtures_of
from ddspmm_jax.evaluation.tasks import Clip, Gap, Task
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.runtime.compiling import use_compilation_cache

DATA = flags.DEFINE_multi_string("data", None, "Pieces with stems, in URMP's layout.", required=True)
SETTINGS = flags.DEFINE_multi_string("set", [], "A setting of the estimates, such as prior=gaussian.")

_FIRST_GAPS_S = (0.5, 1.0, 1.5, 2.0, 2.5)  # so that every moment is in a gap once
_METRIC_REACH_S = 0.064  # half of the window in which loudness is measured


def errors(mixture: Mixture, result: dm.Estimate, scored: np.ndarray) -> np.ndarray:
    """The median F0 error in cents, and the loudness error on sounding frames in dB."""
    players = zip(mixture.stems, result.params.f0_hz, result.audio, strict=True)
    rows = [row for x in players for row in segment_metrics(*x, scored=scored) if row["length_s"]]
    values = np.ma.masked_invalid(
        [[row["whole_f0_median_cents"], row["loudness_sounding_db"]] for row in rows]
    )
    return np.ma.average(values, axis=0, weights=[row["length_s"] for row in rows])


def changed_notes(result: dm.Estimate, clean: dm.Estimate) -> int:
    """Those that have another pitch than in the clean recording's estimate, or are taken for left out."""
    pairs = zip(result.score.parts, clean.score.parts, strict=True)
    return sum(int(((a.pitch != b.pitch) | (a.mark("played") != b.mark("played"))).sum()) for a, b in pairs)


def gap_figures(mixture: Mixture, gap: Gap, clean: dm.Estimate) -> list:
    result, spans_s, time_s = estimate(mixture, gap), gap.spans_s(mixture.audio), clean.frame_time_s
    outside = ~within(time_s, spans_s, _METRIC_REACH_S)
    cases = (clean, outside), (result, outside), (result, within(time_s, spans_s))
    return [*np.concatenate([errors(mixture, *case) for case in cases]), changed_notes(result, clean)]


def estimate(mixture: Mixture, task: Task) -> dm.Estimate:
    return dm.estimate(mixture.posed(task).audio, mixture.score, **assignments(SETTINGS.value))


def main(_: list[str]) -> None:
    use_compilation_cache()
    print("Cents / dB. With gaps: the clean recording outside them, outside, inside; notes changed.")
    for mixture in mixtures_of(read_pieces(DATA.value), ["all"], "labelled")[0]:
        clean, clipped = estimate(mixture, Task()), estimate(mixture, Clip())
        rows = {f"gaps from {x} s": gap_figures(mixture, Gap(first_s=x), clean) for x in _FIRST_GAPS_S}
        for name, row in (rows | {"their mean": np.mean(list(rows.values()), axis=0)}).items():
            print(
                f"{mixture.name}, {name}:",
                "{:.2f} / {:.2f}, {:.2f} / {:.2f}, {:.2f} / {:.2f}; {:g}".format(*row),
            )
        figures = *errors(mixture, clipped, clean.frame_time_s >= 0), changed_notes(clipped, clean)
        print(f"{mixture.name}, clipped:", "{:.2f} / {:.2f}; {}".format(*figures), flush=True)


if __name__ == "__main__":
    app.run(main)
