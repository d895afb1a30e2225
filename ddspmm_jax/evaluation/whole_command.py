"""The time of `ddspmm estimate` by stage, from the first import to the last file."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

from ddspmm_jax.core.errors import InputError

_SCRIPT = """
import json, sys
from ddspmm_jax.cli.main import run
from ddspmm_jax.runtime.stages import SPENT_S
run(sys.argv[1:])
print(json.dumps(SPENT_S))
"""


def time_command(arguments: Sequence[str]) -> dict[str, dict[str, float]]:
    """Seconds by stage, with an empty cache and then again. A stage includes its compiling."""
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        env = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
        command = [
            sys.executable,
            "-c",
            _SCRIPT,
            "estimate",
            "--noprogress",
            f"--out={folder}/out",
            *arguments,
        ]
        for name in ("first", "second"):
            start_s = time.perf_counter()
            done = subprocess.run(command, env=env | {"DDSPMM_CACHE": folder}, capture_output=True, text=True)
            whole_s = time.perf_counter() - start_s
            if done.returncode:
                raise InputError(f"The command failed: {done.stderr.strip().splitlines()[-1]}")
            stages = json.loads(done.stdout.splitlines()[-1])
            runs[name] = {"importing": whole_s - sum(stages.values()), **stages, "in all": whole_s}
    return runs
