"""Opens a result in the browser, where its notes can be changed inside the recording.

Usage: ddspmm edit [FOLDER]. FOLDER is a result, or a folder of results; by default the current one.
A recording and a score that are dropped on the page are estimated into a new result there.
"""

import contextlib
import signal
import sys
import threading
import webbrowser

from absl import flags

MAX_ARGUMENTS = 1


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    flags.DEFINE_integer("port", 0, "The port on 127.0.0.1. By default a free one.", 0, 65535, values)
    flags.DEFINE_bool("browser", True, "Opens the page in your browser.", values)


def run(values: flags.FlagValues, folder: str = ".") -> None:
    """Serves the editor for `folder` until it is stopped."""
    from ddspmm_jax.web.editor.server import serving

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a running estimate is stopped too
    with contextlib.suppress(KeyboardInterrupt), serving(folder, values.port) as (server, url):
        print(url, flush=True)
        print("ddspmm: edits are saved as you make them. Ctrl+C stops the editor.", file=sys.stderr)
        if values.browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        server.serve_forever()
