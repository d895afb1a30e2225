"""The error against the amount of real data and the networks' size, in short runs of the default recipe.

It trains on what build_model.py has put in corpus/. After a stop, it goes on.

python experiments/scaling.py --data=ENSEMBLES --data=CHOIR/53_* --data=DUETS --data=TRIOS
"""

import subprocess
import sys
from pathlib import Path

from absl import app, flags

RUNS = {
    "default": "",
    "large": "--set=autoencoder.width=256 --set=prior.channels=128,160,192 --set=prior.bottleneck=192",
    "small": "--set=autoencoder.width=64 --set=prior.channels=40,48,64 --set=prior.bottleneck=64",
    "rendered": "--data=corpus/ensembles --extra_data= --validation= --set=augmented_copies=1",
    # Four of the library's eleven pitch classes that train, and one of the two vocal quartets.
    "third": "--exclude=Cs,D,Ds,F,Gs,A,B,12,22,32",
}
DATA = flags.DEFINE_multi_string("data", None, "Pieces to test on, in URMP's layout.", required=True)
CHOSEN = flags.DEFINE_list("runs", list(RUNS), "Which to make. The first is the reference.")

OUT, RECIPE = Path("runs/scaling"), Path(__file__).with_name("default_model.flags")
SHORT = "--set=autoencoder_training.steps=2500", "--set=prior_training.steps=2000"


def main(_: list[str]) -> None:
    def run(*command: str) -> None:
        subprocess.run([sys.executable, "-m", "ddspmm_jax", *command], check=True)

    (OUT / "cache").mkdir(parents=True, exist_ok=True)
    for name in CHOSEN.value:
        if not (training := OUT / name / "training").exists():
            training.mkdir(parents=True)
            (training / "cache").symlink_to("../../cache")  # runs on the same data prepare them once
        run("train", f"--flagfile={RECIPE}", *SHORT, *RUNS[name].split(), f"--out={OUT / name}")
    methods = ",".join(f"fast_long:model={OUT / name}" for name in CHOSEN.value)
    rows = [f"--methods={methods}", f"--names={','.join(CHOSEN.value)}"]
    rows += ["--set=room_steps=30"]
    run("evaluate", *(f"--data={folder}" for folder in DATA.value), *rows, f"--out={OUT}/table")


if __name__ == "__main__":
    app.run(main)
