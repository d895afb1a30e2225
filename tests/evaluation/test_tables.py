import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.evaluation import sheets, tables
from ddspmm_jax.evaluation.pooling import Result, mean_and_error, paired_difference
from ddspmm_jax.evaluation.rows import reference_of, rows_of


def result(piece, values, lengths_s=(12, 12), seed=0):
    rows = [
        {"source": 1, "instrument": "any", "segment": number, "mfcc": value, "length_s": length_s}
        for number, (value, length_s) in enumerate(zip(values, lengths_s, strict=False))
    ]
    return Result(piece, "score", rows, 1.0, {}, piece, seed)


def test_tables_average_over_segments_and_keep_names_as_text(tmp_path):
    results = [result("=1+1 <b>_50%", [2, 4])]
    assert "| score | 3.00 ± 1.00 | 1.0 |" in tables.as_markdown(tables.by_mixture(results))
    assert r"\<b\>" in tables.as_markdown(tables.by_mixture(results))
    assert r"\_50\%" in tables.as_latex(tables.by_mixture(results))
    sheets.write_csv(tmp_path / "segments.csv", sheets.segments(results))
    assert (tmp_path / "segments.csv").read_text().splitlines()[1].startswith("'=1+1")


def test_a_segment_counts_by_its_length_and_a_seed_is_no_new_evidence():
    results = [result("a", [1, 11], (12, 3)), result("b", [7, np.nan], (5, 12))]
    assert mean_and_error(results[:1], "mfcc")[0] == pytest.approx(3)
    assert mean_and_error(results, "mfcc")[0] == pytest.approx(4)
    assert "### All mixtures" in tables.as_markdown(tables.by_mixture(results))
    again = [x._replace(seed=1) for x in results]
    assert mean_and_error(results + again, "mfcc") == pytest.approx(mean_and_error(results, "mfcc"))


def test_paired_intervals_cover_the_truth_however_the_pieces_differ():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(100):
        levels, gains = rng.normal(0, 100, 8), rng.normal(1, 1, 8)
        ours, theirs = ([result(str(k), [x, x]) for k, x in enumerate(y)] for y in (levels + gains, levels))
        difference, low, high, pieces = paired_difference(ours, theirs, "mfcc")
        assert (difference, pieces) == pytest.approx((gains.mean(), 8)) and high - low < 4
        covered += low < 1 < high
    assert covered >= 88
    assert np.isnan(paired_difference(ours[:1], theirs[:1], "mfcc")[1:3]).all()


def test_a_sweep_reaches_the_rows_that_have_its_setting():
    methods = ["score", "authors", "paper:guidance_weight=5", "reconstruction"]
    rows = rows_of(methods, {"seed": 7}, {"guidance_weight": ["1", "2"]}, seeds=2)
    assert [row.setting for row in rows] == ["", "guidance_weight=1", "guidance_weight=2", "", ""]
    assert [(p.method.guidance_weight, p.sampling.seed) for p in rows[2].configs] == [(2, 7), (2, 8)]
    assert reference_of(rows, "authors:guidance_weight=2") is rows[2]
    with pytest.raises(InputError, match="'stepz' to sweep"):
        rows_of(methods, {}, {"stepz": [1]}, 1)
    with pytest.raises(InputError, match="'fast' is not a row"):
        reference_of(rows, "fast")
