"""`ddspmm estimate` on uploaded files, as a process: it can be stopped, and says what the command says."""

import re
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ddspmm_jax.core.instruments import is_letter
from ddspmm_jax.web.editor.wording import for_page

# -P, because it runs among the uploads, and none of them may be imported.
COMMAND = [sys.executable, "-P", "-m", "ddspmm_jax", "estimate"]


def plain_name(name: str) -> str:
    """A browser's name for a file, as a name within a folder that a list with commas can hold."""
    letters = (c if is_letter(c) or c in " ()+.-" else "_" for c in re.split(r"[/\\]", name)[-1])
    path = Path("".join(letters).strip(". ") or "file")
    return path.stem[:50].strip() + path.suffix[:12]


class EstimateProcess:
    """`ddspmm estimate` on uploaded files, in a process of its own."""

    def __init__(self, uploads: TemporaryDirectory, out: Path, flags: Mapping[str, str]) -> None:
        """`flags` name files within `uploads`, which are removed at the end."""
        self.status: dict[str, Any] = {"state": "running", "name": out.name, "stage": "", "percent": 0}
        self._uploads = uploads
        self._process = subprocess.Popen(
            [*COMMAND, f"--out={out}", *(f"--{name}={value}" for name, value in flags.items())],
            cwd=uploads.name,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="replace",
        )
        self._stopped = False
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def stop(self) -> None:
        """Ends the process, and waits for it."""
        self._stopped = True
        self._process.terminate()
        self._watcher.join()

    def _watch(self) -> None:
        said: list[str] = []
        with self._uploads, self._process as process:
            for line in process.stderr or ():  # a progress bar's carriage returns end lines too
                if bar := re.search(r"([^:]+): +(\d+)%\|", line):
                    self.status = self.status | {"stage": bar[1].strip(), "percent": int(bar[2])}
                elif line.strip():
                    said.append(line.strip())
        code = process.returncode
        if self._stopped or not code:
            self.status = self.status | {"state": "stopped" if code else "done"}
            return
        last = [k for k, line in enumerate(said) if line.startswith("ddspmm: ")][-1:]
        if code == 2 and last:
            message = "\n".join(map(for_page, said[last[0] :])).removeprefix("ddspmm: ")
        else:
            message = " ".join([f"The estimation ended with status {code}.", *said[-1:]])
        self.status = self.status | {"state": "failed", "message": message}
