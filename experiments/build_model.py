"""Rebuilds the default model from its makers' downloads, in runs/default. After a stop, it goes on.

python experiments/build_model.py --library=PHILHARMONIA --choir=ChoralSingingDataset \
    --urmp=URMP_PIECES --rooms=RESPONSES QUARTETS/*.mxl
"""

import subprocess
import sys
from pathlib import Path

from absl import app, flags
from piece_writer import write_piece

from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.pitch import notes_from_f0
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.training.augment import levelled

LIBRARY = flags.DEFINE_string("library", None, "The Philharmonia's folder of instruments.", required=True)
CHOIR = flags.DEFINE_string("choir", None, "The Choral Singing Dataset's folder of WAV files.", required=True)
URMP = flags.DEFINE_string("urmp", None, "A folder of URMP's pieces 21, 22, 38, 40 and 43.", required=True)
ROOMS = flags.DEFINE_string("rooms", None, "A folder of impulse responses.", required=True)

HERE = Path(__file__).parent
REAL = Path("corpus/real")
WITH_URMP = Path("corpus/with_urmp")
REFINER_CREDIT = (
    "Its refiner also learned from five pieces of URMP (Bochen Li, Xinzhao Liu, Karthik Dinesh, Zhiyao Duan "
    "and Gaurav Sharma, 2019), in rooms from OpenAIR (the University of York and its contributors) and from "
    "Conner's Impulse Response Library (MIT)."
)
# The library has other folders too, such as "bass clarinet".
INSTRUMENTS = ("violin", "viola", "cello", "double bass", "flute", "oboe", "clarinet", "saxophone", "bassoon")
INSTRUMENTS += ("trumpet", "french horn", "trombone", "tuba")
SECTIONS = {"soprano": "soprano", "alto": "alto", "tenor": "tenor", "bass": "bass_voice"}
SINGERS = (1, 2)  # of each section. The others test
SINGER_COPIES = 3  # so that a singer is heard about as long as an instrument


def quartet(folder: Path, singer: int) -> list[Stem]:
    """Guerrero's "Niño Dios", labelled by pYIN."""
    takes = [read_recording(folder / f"CSD_ND_{section}_{singer}.wav").mono for section in SECTIONS]
    stems = []
    for voice, take in zip(SECTIONS.values(), takes, strict=True):
        audio, (low, high) = cut(take, 0, max(map(len, takes))), RANGES[voice]
        f0_hz = track_f0(audio, "pyin", low_hz=midi_to_hz(low - 2), high_hz=midi_to_hz(high + 2))
        stems.append(levelled(Stem(audio, f0_hz, notes_from_f0(f0_hz, voice))))
    return stems


def link(into: Path, folders: list[Path]) -> None:
    into.mkdir(exist_ok=True)
    for folder in folders:
        if not (into / folder.name).exists():
            (into / folder.name).symlink_to(folder.resolve())


def gather_real(library: Path, choir: Path) -> None:
    for singer in SINGERS:
        stems = quartet(choir, singer)
        for copy in range(1, SINGER_COPIES + 1):
            write_piece(REAL, f"{copy}{singer}_Nino", stems)
    link(REAL, [folder for folder in library.iterdir() if folder.name.replace("-", " ") in INSTRUMENTS])


def main(arguments: list[str]) -> None:
    def run(*command: object) -> None:
        subprocess.run([sys.executable, *map(str, command)], check=True)

    if not arguments[1:]:
        raise app.UsageError("Name the scores of the quartets.")
    # Data that were written again would count as new, and the training would begin again.
    if not Path("runs/default/training/cache").exists():
        gather_real(Path(LIBRARY.value), Path(CHOIR.value))
        run(
            HERE / "render_scores.py",
            f"--flagfile={HERE}/ensembles.flags",
            f"--library={REAL}",
            *arguments[1:],
        )
    train = "-m", "ddspmm_jax", "train", f"--flagfile={HERE}/default_model.flags"
    run(*train)
    link(WITH_URMP, [*REAL.iterdir(), *Path(URMP.value).glob("[0-9]*")])
    run(
        *train,
        "--stage=refiner",
        f"--data={WITH_URMP}",
        f"--rooms={ROOMS.value}",
        f"--credit={REFINER_CREDIT}",
    )


if __name__ == "__main__":
    app.run(main)
