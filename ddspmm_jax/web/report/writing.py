"""report.html: the estimate's data and the page in `page/`, in one file that works offline."""

import base64
import hashlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.segments import cut
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import measure_notes
from ddspmm_jax.io.results.bars import tempos_bpm
from ddspmm_jax.web.report import pictures
from ddspmm_jax.web.report.notation import engraved, work_of
from ddspmm_jax.web.report.players import Measure, describe_players
from ddspmm_jax.web.report.pulse import find_pulse
from ddspmm_jax.web.report.remarks import grouped_warnings
from ddspmm_jax.web.report.sound import encoded_sound

PAGE = Path(__file__).with_name("page")
_MAX_BYTES = 24_000_000


def write_report(estimate: Estimate, path: Path) -> None:
    """The stems are those in `stems/` beside it. One that is the whole recording is left out."""
    assert estimate.recording is not None
    mono = estimate.recording.mono
    audio = estimate.audio
    if estimate.grid.rate_hz != SAMPLE_RATE_HZ:
        audio = cut(resample(audio.T, estimate.grid.rate_hz, SAMPLE_RATE_HZ), 0, len(mono)).T
    data = as_json(page_data(estimate, estimate.recording.name, mono, audio))
    spare_bytes = _MAX_BYTES - len(data) - 200_000
    files = {file.stem: file for file in path.parent.glob("stems/*.wav")}
    stems = [files[label] for label in estimate.labels] if len(files) > 1 else []
    sound = as_json(encoded_sound(mono, audio, stems, max(spare_bytes * 3 // 4, 100_000)))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(page(PAGE / "report.html", PAGE / "report.js", {"data": data, "sound": sound}))


def page_data(
    estimate: Estimate, title: str, mono: np.ndarray, audio: np.ndarray, measure: Measure = measure_notes
) -> dict[str, Any]:
    """What the page shows. `mono` is the recording and `audio` the resynthesis, both at SAMPLE_RATE_HZ."""
    with ThreadPoolExecutor(1) as pool:
        notation = pool.submit(engraved, estimate.score)  # in a process of its own
        pulse = find_pulse(estimate.score)
        data = {
            "title": title,
            "work": work_of(estimate.score),
            "start_s": estimate.start_s,
            "duration_s": len(mono) / SAMPLE_RATE_HZ,
            "tuning_cents": estimate.tuning_cents,
            "reference_pitch_hz": estimate.reference_pitch_hz,
            "warnings": grouped_warnings(estimate),
            "settings": estimate.settings | {"model": estimate.model and estimate.model.identity},
            "timing": estimate.timing,
            "missing_s": estimate.missing_s,
            "bars": [
                bar | {"tempo": float(tempo) if np.isfinite(tempo) else None}
                for bar, tempo in zip(pulse.bars, tempos_bpm(estimate), strict=True)
            ],
            "spectrograms": pictures.spectrograms(mono, audio),
            "timbres": pictures.timbres(estimate),
            "players": describe_players(estimate, pulse, measure),
        }
        return data | {"notation": notation.result()}


def as_json(content: Any) -> str:
    """JSON with bytes as base64, and without a "<", which therefore cannot end the element it stands in."""

    def plain(value: Any) -> Any:
        return _base64(value) if isinstance(value, bytes) else value.tolist()

    return json.dumps(content, separators=(",", ":"), default=plain).replace("<", "\\u003c")


def page(template: Path, entry: Path, content: Mapping[str, str], connect: str = "'none'") -> Iterator[str]:
    """The template's text, with `content`, the styles, and the module `entry` with all that it imports."""
    urls = {name: _module_url(name, text) for name, text in _modules(entry, {}).items()}
    imports = json.dumps({"imports": urls})
    start = f'import "{entry.name}";'
    hashes = " ".join(f"'sha256-{_base64(hashlib.sha256(x.encode()).digest())}'" for x in (imports, start))
    styles = [path for folder in dict.fromkeys([PAGE, entry.parent]) for path in sorted(folder.glob("*.css"))]
    pieces = {
        "policy": f"default-src 'none'; script-src data: {hashes}; style-src 'unsafe-inline'; img-src data:; "
        f"font-src data:; connect-src {connect}; base-uri 'none'; form-action 'none'",
        "style": "".join(path.read_text(encoding="utf-8") for path in styles),
        "scripts": f'<script type="importmap">{imports}</script>\n<script type="module">{start}</script>',
        **content,
    }
    # One pass over the template, so that nothing in the user's text is taken for a placeholder.
    parts = re.split(r"\{\{(\w+)\}\}", template.read_text(encoding="utf-8"))
    for text, name in itertools.zip_longest(parts[::2], parts[1::2]):
        yield from (text, pieces.get(name, ""))


def _modules(path: Path, found: dict[str, str]) -> dict[str, str]:
    """Each module's text by its file's name. An import map finds them by that, so nothing is bundled."""

    def by_name(match: re.Match[str]) -> str:
        _modules(path.parent / match[1], found)
        return f'from "{Path(match[1]).name}";'

    if path.name not in found:
        found[path.name] = ""
        found[path.name] = re.sub(r'from "(\.[^"]+)";', by_name, path.read_text(encoding="utf-8"))
    return found


def _module_url(name: str, text: str) -> str:
    return "data:text/javascript;charset=utf-8;base64," + _base64(f"{text}//# sourceURL={name}".encode())


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")
