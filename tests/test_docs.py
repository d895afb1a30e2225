import csv
import importlib
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.evaluation import suite

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_researchers_examples_run_and_find_the_vibrato():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page("extending.md"), re.DOTALL):
        exec(block, names)
    assert all(row["f0_cents"] < 6 and row["loudness_sounding_db"] < 1 for row in names["errors"])
    assert names["signed"].settings["size"] == 0.25
    piped = names["piped"]
    assert np.median(piped.params.f0_hz[0]) == pytest.approx(417, abs=0.3)
    assert piped.audio[0].std() == pytest.approx(np.hypot(0.05, 0.01) / np.sqrt(2), rel=0.1)
    assert np.median(np.exp(piped.params.timbre[0, :, 0] - 1)) == pytest.approx(0.2, abs=0.04)


def test_the_tutorial_goes_from_a_scan_to_a_prior_in_a_table(urmp_folder, tmp_path, monkeypatch):
    (_, *blocks, prior), names = re.findall(r"```python\n(.*?)```", page("tutorial.md"), re.DOTALL), {}
    exec("\n".join(blocks), names)
    true_hz = names["violin"].f0_hz
    cents = 1200 * np.log2(
        names["solution"].params.f0_hz[0, : len(true_hz)][true_hz > 0] / true_hz[true_hz > 0]
    )
    assert np.median(np.abs(cents)) < 6

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_lab", raising=False)  # other tests have such a module too
    (tmp_path / "my_lab.py").write_text(prior)
    train, evaluate = (
        x.replace("PIECES", str(urmp_folder)).split()
        for x in re.findall(r"(?m)^ddspmm (.*)", page("tutorial.md"))
    )
    small = "prior.channels=8", "prior.bottleneck=8", "prior_training.steps=30", "augmented_copies=1"
    main.run([*train, *(f"--set={setting}" for setting in small)])
    assert dm.load_model("runs/flow", prior="my_lab.Flow").require_prior().skew == 1.5
    main.run([*evaluate, "--set=align=never"])
    with open("runs/table/comparisons.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "loudness_sounding_db"]
    assert [row["method"].rpartition("=")[2] for row in rows] == ["my_lab.Flow", "gaussian"]
    assert all(float(row["low"]) < float(row["high"]) for row in rows)
    del sys.modules["my_lab"]


def test_plain_functions_fit_a_note_in_under_fifteen_lines(tmp_path, monkeypatch):
    code = re.findall(r"```python\n(.*?)```", page("tutorial.md"), re.DOTALL)[0]
    phase = 2 * np.pi * 445 * np.arange(20000) / 16000
    hiss = np.random.default_rng(0).normal(0, 3e-4, len(phase))
    monkeypatch.chdir(tmp_path)
    soundfile.write("a4.wav", sum(0.1 / k * np.sin(k * phase) for k in range(1, 9)) + hiss, 16000)
    exec(code, names := {})
    assert len(code.splitlines()) < 15
    assert np.median(440 * np.exp(names["x"]["f0"] / 100)) == pytest.approx(445, abs=1)
    assert np.median(np.exp(names["x"]["harmonics"][:, 1])) == pytest.approx(0.05, rel=0.2)


def run_notebook(name):
    """What it defines, and its code after the cell that installs the package."""
    cells = json.loads((ROOT / "notebooks" / name).read_text(encoding="utf-8"))["cells"]
    codes = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    exec("\n".join(codes), names := {})
    return names, "\n".join(codes[1:])


def test_the_papers_notebook_finds_both_players_in_forty_lines():
    names, code = run_notebook("paper.ipynb")
    found = names["solution"].params
    assert np.median(np.abs(1200 * np.log2(found.f0_hz / names["true_hz"]))) < 10
    assert found.loudness_db[0, 32:37].mean() - found.loudness_db[0, 2:7].mean() == pytest.approx(9, abs=5)
    assert len([line for line in code.splitlines() if line]) <= 40


def test_the_operators_notebook_ends_in_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(suite.SUITES, "synthetic", suite.Size(64, 1, 1))
    names, _ = run_notebook("operator.ipynb")
    with open("crusher/frontier.csv") as file:
        rows = {row["method"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["posterior", "daps", "fast"]
    assert float(rows["posterior"]["crps_cents"]) < names["figures"]["crps_cents"]
    assert 0.65 < float(rows["posterior"]["coverage_db"]) < 0.95


def test_the_reference_has_every_exported_name_and_only_real_ones():
    text = page("api.md")
    assert all(re.search(f"`{name}[`(]", text) for name in dm.__all__)
    paths = re.findall(r"`([a-z_.]+)\.(\w+)[`(]", text.partition("## Building blocks")[2])
    assert len(paths) > 20
    for module, name in paths:
        found = importlib.import_module(f"ddspmm_jax.{module}")
        assert hasattr(found, name) and found.__spec__.has_location


def test_each_of_the_papers_equations_leads_to_code():
    rows = re.findall(r"(?m)^\| (.+?) \| .+ \| `(\S+\.py)` \| `(\w+)` \|$", page("reproducing.md"))
    assert set(re.findall(r"\((\d+)\)", " ".join(row[0] for row in rows))) == set(map(str, range(1, 14)))
    for _, path, name in rows:
        assert re.search(rf"(def|class) {name}\(", (ROOT / "ddspmm_jax" / path).read_text(encoding="utf-8"))


def test_links_lead_to_files_and_headings():
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", path.read_text(encoding="utf-8")):
            page = path.parent / (target or path.name)
            assert page.exists(), f"{path.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
                anchors = [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles]
                assert anchor in anchors, f"{path.name}: {target}#{anchor}"
