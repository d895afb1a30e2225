import contextlib
import dataclasses
import json
import re
import shutil
import threading

import numpy as np
import pytest

from ddspmm_jax.core.score import Bar, Score
from ddspmm_jax.web.editor.server import serving

# Taps the page's output, so that the tests hear what a listener would.
LISTENER = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    window.tap = this.context.tap ??= new AnalyserNode(this.context, {smoothingTimeConstant: 0});
    connect.call(this, window.tap);
  }
  return connect.call(this, target);
};
window.hears = (from_hz, to_hz) => {
  if (!window.tap) return false;
  const levels = new Float32Array(1024), bin_hz = tap.context.sampleRate / 2048;
  tap.getFloatFrequencyData(levels);
  return Math.max(...levels.slice(from_hz / bin_hz, to_hz / bin_hz)) > -50;
};
"""
NOTE = (
    '<note id="n{}"><pitch><step>{}</step><alter>{}</alter><octave>{}</octave></pitch><duration>1</duration>'
)
STEPS = {76: ("E", 0, 5), 78: ("F", 1, 5), 80: ("G", 1, 5), 69: ("A", 0, 4), 71: ("B", 0, 4), 73: ("C", 1, 5)}


def notation(parts, words):
    """Three quarter notes to a bar, after a bar that was not played."""
    text = '<score-partwise version="4.0"><work><work-title>Air &amp; Dance</work-title></work><part-list>'
    text += "".join(f'<score-part id="P{k}"><part-name>{words}</part-name></score-part>' for k in range(2))
    text += "</part-list>"
    for k, part in enumerate(parts):
        text += f'<part id="P{k}"><measure number="4"><attributes><divisions>1</divisions>'
        text += "<key><fifths>3</fifths></key><time><beats>3</beats><beat-type>4</beat-type></time>"
        text += "<clef><sign>G</sign><line>2</line></clef></attributes>"
        text += '<note><rest measure="yes"/><duration>3</duration></note>'
        for index, (note_id, pitch) in enumerate(zip(part.mark("note_id"), part.pitch, strict=True)):
            text += "" if index % 3 else f'</measure><measure number="{5 + index // 3}">'
            text += NOTE.format(note_id, *STEPS[pitch]) + "<type>quarter</type></note>"
        text += "</measure></part>"
    return text + "</score-partwise>"


@pytest.fixture(scope="session")
def performance(make_estimate):
    """Bars 5 to 8 of a duet in 3/4 at 60. `cents` is each of the first player's twelve notes, as measured.

    The second player is 12 cents sharp, and begins the fifth note 80 ms late.
    """

    def make(cents=(0,) * 12, confidence=(0.9,) * 12, words="Violin", **changes):
        estimate = make_estimate(duration_s=12.1, **changes)
        index, parts = np.arange(12), []
        for k, part in enumerate(estimate.score.parts):
            marks = {"note_id": 100 * k + index, "bar": 5 + index // 3, "beat": 1.0 + index % 3}
            marks["confidence"] = np.full(12, 0.9) if k else np.array(confidence)
            parts.append(
                dataclasses.replace(part, onset_s=part.onset_s + 0.08 * k * (index == 4), marks=marks)
            )
        bars = tuple(Bar(5 + n, 1 + n, 0.05 + 3 * n, 3.05 + 3 * n, 3.0, (3, 4)) for n in range(4))
        f0_hz = estimate.params.f0_hz.copy()
        f0_hz[0] *= 2 ** ((np.array(cents)[parts[0].note_at(estimate.frame_time_s)] - 12) / 1200)
        score = Score(tuple(parts), bars=bars, notation=notation(parts, words))
        return dataclasses.replace(estimate, score=score, params=estimate.params._replace(f0_hz=f0_hz))

    return make


@pytest.fixture(scope="session")
def serve():
    @contextlib.contextmanager
    def running(folder):
        with serving(folder) as (server, url):
            threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
            yield url
            server.shutdown()

    return running


@pytest.fixture(scope="session")
def served(performance, serve, tmp_path_factory):
    """A violin that is 20 cents flat, and a piano."""
    folder, estimate = tmp_path_factory.mktemp("changes") / "duet", performance((-20,) * 12)
    violin, second = estimate.score.parts
    piano = dataclasses.replace(second.marked(velocity=np.full(12, 64)), name="Piano", instrument="piano")
    score = dataclasses.replace(estimate.score, parts=(violin, piano))
    dataclasses.replace(estimate, score=score, warnings=("Hm. Pass --align=never.",)).save(folder)
    with serve(folder) as url:
        yield folder, url


@pytest.fixture
def editor(served):
    (served[0] / "edits.json").unlink(missing_ok=True)
    return served


@pytest.fixture
def page(tab, editor):
    tab.visit(editor[1])
    return tab


@pytest.fixture
def saved(page, editor):
    def read():
        page.until('document.querySelector("#saved").textContent != "Saving…"')
        path = editor[0] / "edits.json"
        return json.loads(path.read_text())["edits"] if path.exists() else []

    return read


class Page:
    """A Playwright page, with the few things that these tests keep asking of it."""

    def __init__(self, page):
        self._page = page

    def __getattr__(self, name):
        return getattr(self._page, name)

    def visit(self, url):
        self.goto(url)
        self.wait_for_selector("body[data-ready]")

    def ask(self, expression):
        """In the scope of the page's `state`, `sound` and `charts`."""
        modules = {"state, show": "state.js", "sound": "sound.js", "charts": "players.js"}
        imports = ";".join(f'const {{{names}}} = await import("{file}")' for names, file in modules.items())
        return self.evaluate(f"async () => {{ {imports}; return {expression} }}")

    def until(self, condition):
        """Playwright's own wait needs eval, which the page forbids."""
        for _ in range(400):
            if self.ask(condition):
                return
            self.wait_for_timeout(50)
        pytest.fail(f"never true: {condition}")

    def reads(self, selector, text):
        self.locator(selector).filter(has_text=text).first.wait_for(state="attached")

    def enter(self, field, text):
        """Key by key, as a browser filters what is typed and not what is set."""
        self.fill(field, "")
        self.keyboard.type(text)
        self.keyboard.press("Enter")

    def exported(self, kind):
        with self.expect_download() as download:
            self.click(f'[data-export="{kind}"]')
        return download.value.path().read_bytes()

    def point(self, time_s, row="Pitch", value=None, player=0):
        """Where on the screen a player's chart shows a time and a value."""
        self.ask(f'charts[{player}].box.scrollIntoView({{block: "center"}}), charts[{player}].draw()')
        y = "r.top + 3" if value is None else f"r.y({value})"
        return self.ask(
            f"[charts[{player}]].flatMap(c => {{ const b = c.box.getBoundingClientRect();"
            f'const r = c.rows.find(r => r.title == "{row}");'
            f"return [b.left + c.x({time_s}), b.top + {y}] }})"
        )

    def drag(self, start, dx, dy):
        self.mouse.move(*start)
        self.mouse.down()
        self.mouse.move(start[0] + dx, start[1] + dy, steps=2)
        self.mouse.up()

    def swipe(self, *fingers):
        """Each finger is (x, y, dx, dy)."""
        session = self.context.new_cdp_session(self._page)
        for step in range(5):
            points = [{"x": x + dx * step / 4, "y": y + dy * step / 4} for x, y, dx, dy in fingers]
            kind = "touchMove" if step else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.fixture(scope="module")
def tab():
    """It fails on any error in the page."""
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        page, problems = browser.new_page(viewport={"width": 1000, "height": 700}, has_touch=True), []
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: problems.append(error))
        # A refused request, which the page shows, is logged as an error too.
        expected = re.compile("400|ERR_CONNECTION_REFUSED")
        page.on(
            "console", lambda x: x.type == "error" and not expected.search(x.text) and problems.append(x.text)
        )
        page.add_init_script(LISTENER)
        yield Page(page)
        browser.close()
    assert problems == []
