"""Records what commit 6c5850d offered and stored. Run it from tests/, with that commit installed:

python -m released.second.record CHECKOUT

The tests call the same functions with today's code, and compare.
"""

import contextlib
import dataclasses
import http.client
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pretty_midi
import soundfile
from released.record import TRAIN

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.editor.server import serving
from ddspmm_jax.evaluation.example import example_piano, example_stems

HERE = Path(__file__).parent
# Rounding grows under the paper's loss and in long stochastic runs. So the fits pin that loss for two steps,
# the paper's rules are pinned on ours, and the stochastic samplers stop early.
STEADIED = {
    "fit": {"steps": 2},
    "fit_original": {"steps": 2},
    "paper": {"steps": 4, "loss": "phase_free"},
    "authors": {"steps": 4, "loss": "phase_free", "guidance_weight": 20.0},
    "dps": {"steps": 3},
    "mpgd": {"steps": 3},
    "daps": {"steps": 3},
}
ESTIMATES = ("guided", "piano")
EDITS = {
    "format_version": 1,
    "edits": [
        {"source": 0, "note": 0, "cents": -40, "vibrato": 0.5},
        {"source": 0, "voice": 0, "start_s": 0.9, "semitones": 1, "retune": 1},
        {"source": 1, "end_s": 0.8, "gain_db": 4},
        {"source": 1, "start_s": 1.1, "mute": True},
    ],
}
REQUESTS = (
    "GET ",
    "GET status",
    "POST job",
    "DELETE job",
    "GET results/guided/",
    "PUT results/guided/edits",
    "GET results/guided/players",
    *(f"GET results/guided/sound/{group}/0/800?player=0" for group in ("recording", "resynthesis", "edited")),
    *(
        f"{verb} results/guided/export/{kind}"
        for kind in ("remix.wav", "stems.zip", "performance.mid")
        for verb in ("POST", "GET")
    ),
)


def flags_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main.run([command, "--help"])
    return sorted(set(re.findall(r"--(?:\[no])?(\w+):", text.getvalue())))


def named(path):
    module, _, name = f"ddspmm_jax.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments_of(path):
    """Those that may be given by position, and those that may be given by name."""
    try:
        found = inspect.signature(named(path)).parameters.values()
    except (TypeError, ValueError):  # a table, or an exception
        return [[], []]
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return [[p.name for p in found if p.kind == kind] for kind in kinds]


def paths_in(value, prefix=""):
    """The dotted paths of a JSON value's fields. A list counts by its first item."""
    if isinstance(value, list):
        return paths_in(value[0], prefix) if value else []
    fields = value.items() if isinstance(value, dict) else ()
    return [path for key, item in fields for path in (prefix + key, *paths_in(item, f"{prefix}{key}."))]


def answers_of_the_editor(root):
    """Each request's status, media type and JSON fields."""
    answers, body = {}, json.dumps({"was": EDITS, "now": EDITS | {"edits": EDITS["edits"][:1]}})
    with serving(root / "results") as (server, url):
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        address = urlsplit(url)
        headers = {"Origin": f"http://{address.netloc}", "Content-Type": "application/json"}
        for request in REQUESTS:
            verb, _, path = request.partition(" ")
            with contextlib.closing(http.client.HTTPConnection(address.netloc)) as connection:
                connection.request(verb, address.path + path, body if verb == "PUT" else None, headers)
                response = connection.getresponse()
                media, content = response.headers.get_content_type(), response.read()
            fields = paths_in(json.loads(content)) if media == "application/json" else []
            answers[request] = [response.status, media.partition("/")[0], fields]
        server.shutdown()
    return answers


def estimated(root, **settings):
    return dm.estimate(root / "duet.flac", root / "duet.mid", **settings)


def curves_of(result):
    """Pitch in cents and loudness in dB, [2, players, frames]."""
    return np.stack([1200 * np.log2(result.params.f0_hz / 440), result.params.loudness_db])


def _midi(tracks, end_s):
    midi = pretty_midi.PrettyMIDI()
    for program, parts in tracks.items():
        notes = [note for part in parts for note in zip(part.pitch, part.onset_s, part.offset_s, strict=True)]
        midi.instruments.append(pretty_midi.Instrument(program))
        midi.instruments[-1].notes = [
            pretty_midi.Note(80, int(pitch), on_s, min(off_s, end_s))
            for pitch, on_s, off_s in notes
            if on_s < end_s - 0.1
        ]
    return midi


def _record_files(root):
    violin, cello = example_stems()
    soundfile.write(root / "duet.flac", (violin.audio + cello.audio)[:48000], 16000)
    _midi({40: [violin.part], 42: [cello.part]}, 3).write(str(root / "duet.mid"))

    (root / "solos/violin").mkdir(parents=True)
    soundfile.write(root / "solos/violin/take.flac", violin.audio[:40000], 16000)
    np.savetxt(root / "solos/violin/take.f0.txt", np.c_[np.arange(79) * 0.032, violin.f0_hz[:79]], "%.3f")
    with contextlib.chdir(root):
        main.run(TRAIN)
    shutil.copytree(root / "run", root / "model", ignore=shutil.ignore_patterns("training"))
    # What a kill halfway through the prior leaves.
    for name in ("prior/checkpoints/6", "cache", "prior/tensorboard", "autoencoder/tensorboard"):
        shutil.rmtree(root / "run/training" / name)
    (root / "run/prior.npz").unlink()
    description = json.loads((root / "run/model.json").read_text()) | {"prior": None}
    (root / "run/model.json").write_text(json.dumps(description))

    piano, voices, _ = example_piano(len(violin.audio))
    for name, other, tracks, options in (
        ("guided", cello.audio, {42: [cello.part]}, {"samples": 2}),
        ("piano", piano, {0: voices}, {"rest": True}),
    ):
        mixture, midi = (violin.audio + other)[:22000], _midi({40: [violin.part]} | tracks, 1.35)
        result = dm.estimate(mixture, midi, model=root / "model", align="never", steps=3, **options)
        result.save(root / "results" / name)
        (root / "results" / name / "report.html").unlink()  # large, and no code reads it
    (root / "results/guided/edits.json").write_text(json.dumps(EDITS))
    np.save(root / "remix.npy", dm.remix(root / "results/guided", root / "results/guided/edits.json").samples)
    shutil.make_archive(str(HERE / "stored"), "zip", root)


def _record_offers(root, checkout):
    from ddspmm_jax.methods import METHODS
    from ddspmm_jax.pipeline.settings import configure

    api, manual = ((checkout / "docs" / name).read_text() for name in ("api.md", "extending.md"))
    (HERE / "manual.txt").write_text("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)))
    blocks = re.findall(r"`([a-z.]+\.\w+)[`(]", api.partition("## Building blocks")[2])

    def members(table):
        cells = re.findall(r"(?m)^\| (.*?) \|", api.partition(table)[2].partition("\n\n")[0])
        return [name for cell in cells for name in re.findall(r"`(\w+)[`(]", cell)]

    asked = {name: {"method": name, "tuning": False} | STEADIED.get(name, {}) for name in METHODS}
    settings = json.loads(json.dumps({name: configure(values).record for name, values in asked.items()}))
    curves = {name: curves_of(estimated(root, **chosen)) for name, chosen in settings.items()}
    np.savez_compressed(HERE / "methods.npz", **curves)
    offered = {
        "flags": {command: flags_of(command) for command in main.COMMANDS},
        "names": {path: arguments_of(path) for path in [*dm.__all__, *blocks]},
        "estimate": members("| `Estimate` member"),
        "model": members("| member | what it does"),
        "weights": dm.load_model().identity["prior"],
        "preset": paths_in(dataclasses.asdict(dm.load_model().preset)),
        "settings": settings,
        "editor": answers_of_the_editor(root),
    }
    (HERE / "offered.json").write_text(json.dumps(offered, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        _record_files(Path(folder))
        _record_offers(Path(folder), Path(sys.argv[1]))
