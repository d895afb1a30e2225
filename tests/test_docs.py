import importlib
import re
from pathlib import Path

import ddspmm_jax as dm

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_researchers_examples_run_and_find_the_vibrato():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page("extending.md"), re.DOTALL):
        exec(block, names)
    assert all(row["f0_cents"] < 6 and row["loudness_sounding_db"] < 1 for row in names["errors"])
    assert names["loudness_db"].shape == (2, 2, 375)
    assert names["signed"].settings["estimator"] == "estimator"


def test_the_reference_has_every_exported_name_and_only_real_ones():
    text = page("api.md")
    assert all(re.search(f"`{name}[`(]", text) for name in dm.__all__)
    paths = re.findall(r"`([a-z.]+)\.(\w+)[`(]", text.partition("## Building blocks")[2])
    assert len(paths) > 20
    for module, name in paths:
        assert hasattr(importlib.import_module(f"ddspmm_jax.{module}"), name)


def test_links_lead_to_files():
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), f"{path.name}: {target}"
