"""A page on which one player of each task can be heard, as each row has synthesized them."""

import html
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import soundfile

from ddspmm_jax.core.files import atomic_file, save_text
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ, SEGMENT_S

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Listening examples</title>
<style>body{{font:15px system-ui;margin:2em}} th{{text-align:left;font-weight:400;padding-right:1em}}</style>
<h1>Listening examples</h1>{}</html>
"""
_LINE = '<tr><th>{}<td><audio controls preload="none" src="{}"></audio>\n'


def write_example(path: Path, audio: np.ndarray) -> None:
    """Its first segment."""
    with atomic_file(path) as file:
        soundfile.write(file, audio[: SEGMENT_S * SAMPLE_RATE_HZ], SAMPLE_RATE_HZ, "FLOAT", format="WAV")


def write_page(path: Path, sections: Mapping[str, Mapping[str, Path]]) -> None:
    """Each section has a heading, and sounds by their titles."""
    body = ""
    for heading, sounds in sections.items():
        lines = (
            _LINE.format(html.escape(title), sound.relative_to(path.parent).as_posix())
            for title, sound in sounds.items()
        )
        body += f"\n<h2>{html.escape(heading)}</h2>\n<table>\n{''.join(lines)}</table>"
    save_text(path, _PAGE.format(body))
