import importlib
import re
from pathlib import Path

import numpy as np
import pytest

import ddspmm_jax as dm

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


def test_the_reference_has_every_exported_name_and_only_real_ones():
    text = page("api.md")
    assert all(re.search(f"`{name}[`(]", text) for name in dm.__all__)
    paths = re.findall(r"`([a-z.]+)\.(\w+)[`(]", text.partition("## Building blocks")[2])
    assert len(paths) > 20
    for module, name in paths:
        assert hasattr(importlib.import_module(f"ddspmm_jax.{module}"), name)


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
