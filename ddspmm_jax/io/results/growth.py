"""A progress bar for saving, which watches the files grow, so that no writer has to report."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

_PERIOD_S = 0.3


@contextlib.contextmanager
def growth_bar(folder: Path, expected_bytes: int, shown: bool) -> Iterator[None]:
    if not shown:
        yield
        return
    from tqdm import tqdm

    def written() -> int:
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())

    def watch() -> None:
        while not done.wait(_PERIOD_S):
            with contextlib.suppress(OSError):  # a file was renamed meanwhile
                bar.update(max(0, min(written(), int(0.99 * expected_bytes)) - bar.n))

    done, watcher = threading.Event(), threading.Thread(target=watch, daemon=True)
    with tqdm(total=expected_bytes, desc="saving", unit="B", unit_scale=True) as bar:
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
        bar.total = bar.n = written()
