"""How fast a result's page opens and pans, and how soon the editor plays an edit. It needs Chromium.

    python experiments/page_speed.py RESULT

Processor times are those of the page's process and of the editor. The edit is undone afterwards.
"""

import contextlib
import shutil
import sys
import threading
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from ddspmm_jax.web.editor.server import serving

FRAMES = 60
PAN = f"""async (length) => {{
  const {{ show }} = await import("state.js");
  for (let i = 0; i < {FRAMES}; i++) {{
    show(i * length / 200, i * length / 200 + length);
    await new Promise(requestAnimationFrame);
  }}
}}"""
HEARD = """async () => {
  const [{ on }, { sound }] = await Promise.all([import("state.js"), import("sound.js")]);
  window.heard = new Promise((done) => on("sound", () => sound.playing && !sound.loading && done()));
}"""


def main(folder: Path) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, session = (
            browser.new_page(viewport={"width": 1400, "height": 900}),
            browser.new_browser_cdp_session(),
        )
        page.set_default_timeout(300_000)

        renderers_s: dict[int, float] = {}

        def processor_s() -> float:
            processes = session.send("SystemInfo.getProcessInfo")["processInfo"]
            renderers_s.update({x["id"]: x["cpuTime"] for x in processes if x["type"] == "renderer"})
            return time.process_time() + sum(renderers_s.values())

        @contextlib.contextmanager
        def timed(name: str, count: int = 1):
            wall_s, used_s = time.perf_counter(), processor_s()
            yield
            wall_s, used_s = time.perf_counter() - wall_s, processor_s() - used_s
            print(f"{name:36}{wall_s / count:7.3f} s, {used_s / count:7.3f} s of processor time", flush=True)

        def visit(name: str, url: str) -> None:
            with timed(name):
                page.goto(url)
                page.wait_for_selector("body[data-ready]")

        visit("report.html opens", (folder / "report.html").resolve().as_uri())
        page.locator("#players").evaluate("(node) => node.scrollIntoView()")
        for length_s in 20, 400:
            with timed(f"a frame of panning, {length_s} s in view", FRAMES):
                page.evaluate(PAN, length_s)
        page.goto("about:blank")
        with contextlib.ExitStack() as stack:
            with timed("the editor starts"):
                server, url = stack.enter_context(serving(folder))
            threading.Thread(target=server.serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
            visit("its page opens", url)
            page.keyboard.press("n")
            page.evaluate(HEARD)
            page.fill("#cents", "40")
            with timed("an edit is heard"):
                page.keyboard.press("Enter")
                page.evaluate("heard")
            page.click("#undo")
            page.wait_for_selector("#redo:enabled")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
