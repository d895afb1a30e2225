import signal
import subprocess
import sys

import pytest

PROGRAM = """
import gc, signal, sys, time
from ddspmm_jax.cli import interrupts
from ddspmm_jax.io.results.folder import replacing
interrupts._GRACE_S = 0.3
signal.signal(signal.SIGINT, signal.default_int_handler)
def stop(*_):
    signal.raise_signal(int(sys.argv[1]))
with interrupts.stopping_cleanly(), replacing("result") as staging:
    (staging / "half").touch()
    exec(sys.argv[2])
    time.sleep(60)
"""


@pytest.mark.parametrize(
    ("number", "code", "printed"),
    [
        (signal.SIGTERM, "try: stop()\nfinally: print('tidied')", "tidied\n"),
        (signal.SIGINT, "gc.callbacks.append(stop); gc.collect(); print('went on')", ""),
        (signal.SIGINT, "try: stop()\nexcept BaseException: pass", ""),
        (signal.SIGINT, "try: stop()\nexcept BaseException: raise RuntimeError", ""),
        (signal.SIGINT, "import loading", ""),
    ],
    ids=["plain", "in a callback", "swallowed", "replaced", "in an import"],
)
def test_a_signal_always_ends_the_command_with_one_line(tmp_path, number, code, printed):
    (tmp_path / "loading.py").write_text("import __main__\ntry: __main__.stop()\nfinally: print('raised')")
    command = [sys.executable, "-c", PROGRAM, f"{number:d}", code]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (128 + number, printed)
    assert done.stderr.strip().startswith("ddspmm: interrupted") and done.stderr.count("\n") == 2
    assert not list(tmp_path.glob(".ddspmm*")) and not (tmp_path / "result").exists()
