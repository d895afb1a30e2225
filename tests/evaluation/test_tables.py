import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.evaluation import sheets, tables
from ddspmm_jax.evaluation.pooling import Result, mean_and_error, paired_difference
from ddspmm_jax.evaluation.rows import reference_of, rows_of
from ddspmm_jax.methods import METHODS
from ddspmm_jax.methods.daps import Daps
from ddspmm_jax.pipeline.segments import pads_voices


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


def test_latex_gets_no_command_from_a_name():
    named = result("a", [1, 2])._replace(method="[x] <a|b> *")
    assert r"{[}x{]} \textless{}a\textbar{}b\textgreater{} {*} &" in tables.as_latex(
        tables.by_mixture([named])
    )


@pytest.mark.parametrize(("pieces", "bounds"), [(1, ""), (4, "range"), (5, "95 % interval")])
def test_the_bounds_of_few_pieces_are_called_a_range(pieces, bounds):
    rows = rows_of(["score", "fast"], {}, {}, 1)
    results = [result(str(k), [0, 0]) for k in range(pieces)]
    results += [result(str(k), [k, k])._replace(method="fast") for k in range(pieces)]
    header, (line,) = sheets.comparisons(rows, results, rows[0])
    found = dict(zip(header, line, strict=True))
    assert found["bounds"] == bounds
    assert ((found["low"], found["high"]) == (0, pieces - 1)) == (bounds == "range")


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("suite", [False, True])
def test_an_unchanged_subclass_gets_the_same_parts_under_its_own_name(name, suite):
    parent = dm.get_method(name)
    mine, model = type("Mine", (type(parent),), {}), dm.load_model()
    settings = {"likelihood": "normalized"} if suite and parent.needs == "prior" else {}
    ours, *yours = rows_of([name, mine, mine()], settings, {}, 1, suite=suite)
    assert not ours.configs[0].postprocessing.refine
    for row in yours:
        (config,), (wanted,) = row.configs, ours.configs
        assert row.title.startswith("Mine")
        assert config._replace(method=wanted.method)[:8] == wanted[:8]
        assert vars(config.method) == vars(wanted.method)
        assert pads_voices(config, model) == pads_voices(wanted, model)


def test_a_suite_keeps_the_constants_that_a_user_has_set():
    class Slow(Daps):
        rate: float = 1e-4

    methods = ["daps", Slow, Daps(rate=2e-4), "daps:rate=3e-4"]
    found = [x.configs[0].method for x in rows_of(methods, {"likelihood": "normalized"}, {}, 1, suite=True)]
    assert [x.rate for x in found] == pytest.approx([0.55 * 2 * 0.06**2, 1e-4, 2e-4, 3e-4])
    assert [x.guidance_weight for x in found] == pytest.approx([1 / (2 * 0.06**2)] * 4)


def test_a_refined_row_says_so():
    rows = rows_of(["fast", "dps:refine=false", "score"], {"refine": True}, {}, 1)
    rows += rows_of(["fast:refine=true", "fast"], {}, {}, 1, names=["A", "B"])
    assert [x.title for x in rows] == ["fast refine=true", "DPS refine=false", "score", "A refine=true", "B"]
    assert [x.configs[0].postprocessing.refine for x in rows] == [True, False, False, True, False]
