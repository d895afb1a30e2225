import itertools
from pathlib import Path

import pytest

from ddspmm_jax.io.scores.reading import read_score

SHARED = Path(__file__).resolve().parents[4] / "shared"
QUARTET = "violin violin viola cello"
# The players, and each movement's bars as played.
WORKS = {
    "scores/haydn_op1_no1.mxl": (
        QUARTET,
        "0-24 0-63 25-63 | 1-10 1-34 11-48 35-62 49-62 1-34 | 1-42"
        " | 0-12 0-26 12-25 26-34 27-42 35-41 43-43 0-25 26-26 | 1-27 1-68 28-68",
    ),
    "scores/mozart_k464.mxl": (QUARTET, "1-28 1-72 29-80 73-104 81-104 1-72"),
    "scores/saint_georges_op1_no3.mxl": (QUARTET, "0-38 0-78 38-78 | 1-8 1-7 9-32 1-7 33-41 1-7 42-50 1-8"),
    "scores/schubert_fruehlingstraum.mxl": ("voice piano", "0-88"),
    "published/violin_bourree/score.mxl": ("violin", "0-20 0-68 20-68"),
    "published/piano_etude/score.mid": ("piano", ""),
    "choir/51_Nino_sop_alt_ten_bas/Aligned_51_Nino_sop_alt_ten_bas.mid": (
        "soprano alto tenor bass_voice",
        "",
    ),
}


def stretches(bars):
    runs = [list(run) for _, run in itertools.groupby(enumerate(bars), lambda pair: pair[1].place - pair[0])]
    return " ".join(f"{run[0][1].number}-{run[-1][1].number}" for run in runs)


@pytest.mark.parametrize("work", WORKS)
def test_players_and_bars(work):
    if not (SHARED / work).is_file():
        pytest.skip(f"{work} is not in ../shared")
    score = read_score(SHARED / work)
    movements = (stretches(bars) for _, bars in itertools.groupby(score.bars, lambda bar: bar.movement))
    assert (" ".join(label[2:] for label in score.labels), " | ".join(movements)) == WORKS[work]
