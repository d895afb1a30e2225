"""The checks of experiments/device_report.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

table = runpy.run_path(str(Path(__file__).parents[2] / "experiments/device_report.py"))["table"]
CURVES = np.zeros((2, 2, 9))


@pytest.mark.parametrize(
    ("cents", "db", "again", "cells"),
    [(0.1, 0.01, 0, "yes | yes"), (1, 0, 0, "NO | yes"), (0, 0.2, 0, "NO | yes"), (0, 0, 1e-6, "yes | NO")],
)
def test_a_device_passes_only_if_it_agrees_with_the_cpu_and_with_itself(cents, db, again, cells):
    curves = CURVES + np.array([cents, db])[:, None, None]
    row = {"curves": curves.tolist(), "again": (curves + again).tolist()}
    lines, passed = table({"fast": {"curves": CURVES.tolist()}}, {"device": "GPU", "fast": row}, None)
    assert cells in lines[-1]
    assert passed == ("NO" not in cells)


def test_a_sampler_that_fails_on_the_device_has_its_error_in_the_table():
    lines, passed = table({"fast": {}}, {"device": "GPU", "fast": {"error": "out of memory"}}, None)
    assert not passed and "out of memory" in lines[-1]
