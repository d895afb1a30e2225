import io
import shutil

import numpy as np
import pytest
import soundfile

from ddspmm_jax.io.report import writing as report

NAMES = [
    "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>",
    "=1+1 {{plotly}} <!--",
]

# Taps the page's output, so that the tests hear what a listener would.
LISTENER = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    connect.call(this, window.tap ??= new AnalyserNode(this.context, {smoothingTimeConstant: 0}));
  }
  return connect.call(this, target);
};
window.hears = (from_hz, to_hz) => {
  const levels = new Float32Array(1024);
  window.tap?.getFloatFrequencyData(levels);
  return !!window.tap && Math.max(...levels.slice(from_hz / 7.8125, to_hz / 7.8125)) > -45;
};
"""


@pytest.fixture(scope="module")
def page(make_estimate, tmp_path_factory):
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    path = tmp_path_factory.mktemp("report") / "report.html"
    spread = (np.full((2, 313), 10.0), np.full((2, 313), 2.0))
    estimate = make_estimate(
        duration_s=10,
        names=NAMES,
        warnings=(NAMES[0],),
        settings={NAMES[0]: NAMES[0]},
        spread=spread,
        start_s=60,
    )
    report.write_report(estimate, path)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        page, problems = browser.new_page(viewport={"width": 1200, "height": 1300}, offline=True), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and problems.append(request.url))
        page.add_init_script(LISTENER)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        browser.close()
    assert problems == []


def until(page, condition):
    """Playwright's own wait needs eval, which the page forbids."""
    for _ in range(400):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(25)
    pytest.fail(f"never true: {condition}")


def until_view(page, start_s, end_s):
    until(
        page,
        "[...document.querySelectorAll('.plot')].every(({layout: {xaxis: {range}}}) =>"
        f"Math.abs(range[0] - {start_s}) < 0.05 && Math.abs(range[1] - {end_s}) < 0.05)",
    )


def test_the_users_text_stays_text(page):
    assert page.locator(".player h2").all_text_contents() == [f"1. {NAMES[0]}", f"2. {NAMES[1]}"]
    assert page.locator("#warnings li").all_text_contents() == [NAMES[0]]
    assert page.evaluate("window.ran") is None


def test_curves_and_bands_are_the_estimates(page):
    traces = page.evaluate("document.querySelector('.player .plot').data")
    cents, band = (
        next(
            np.array(trace["y"], float) for trace in traces if (trace.get("name"), trace.get("yaxis")) == key
        )
        for key in (("cents", "y2"), ("spread", "y2"))
    )
    assert [np.nanmin(cents), np.nanmax(cents)] == pytest.approx([-18, 42], abs=0.5)
    assert [np.nanmin(band), np.nanmax(band)] == pytest.approx([-28, 52], abs=0.5)
    assert "5.5 Hz, ±30 cents" in page.locator(".player .facts").first.text_content()


def test_dragging_zooms_every_chart_and_clicking_seeks(page):
    area = page.locator(".player .nsewdrag").first.bounding_box()
    left, width, y = area["x"], area["width"], area["y"] + 20
    page.mouse.move(left + 0.2 * width, y)
    page.mouse.down()
    page.mouse.move(left + 0.6 * width, y, steps=3)
    page.mouse.up()
    until_view(page, 2, 6)
    assert page.text_content("#clock") == "1:00.0 / 1:10.0"
    page.wait_for_timeout(400)  # or the click would be the second of a double click
    page.mouse.click(left + 0.51 * width, y)
    until(page, "document.querySelector('#clock').textContent.startsWith('1:04.0')")
    page.wait_for_timeout(400)
    page.mouse.dblclick(left + 0.1 * width, y)
    until_view(page, 0, 10)


def test_playback_moves_the_cursor_and_obeys_solo_and_mute(page):
    violin, cello = "hears(650, 860)", "hears(430, 570)"
    cursor = page.locator("#spectra .cursor")
    before = cursor.bounding_box()["x"]
    page.click("#loop")
    page.click("#play")
    until(page, f"{violin} && {cello}")
    until(page, f"document.querySelector('#spectra .cursor').getBoundingClientRect().x > {before + 5}")
    page.locator(".solo").last.click()
    until(page, f"!{violin} && {cello}")
    page.locator(".solo").last.click()
    page.locator(".mute").last.click()
    page.keyboard.press("2")
    until(page, f"{violin} && !{cello}")
    page.keyboard.press("Space")
    until(page, f"!{violin} && document.querySelector('#play').textContent == 'Play'")


@pytest.mark.parametrize(
    ("max_bytes", "groups", "whole"), [(900_000, 3, True), (200_000, 2, True), (20_000, 2, False)]
)
def test_sound_fits_its_budget(make_estimate, max_bytes, groups, whole):
    estimate = make_estimate(duration_s=20)
    sound = report._sound(estimate.recording.mono * 100, estimate.audio * 100, max_bytes)
    tracks = [track.getvalue() for group in sound["tracks"].values() for track in group]
    assert sum(map(len, tracks)) < 1.03 * max_bytes
    assert len(sound["tracks"]) == groups and (sound["samples"] == 320_000) == whole
    assert 0.5 < np.abs(soundfile.read(io.BytesIO(tracks[0]))[0]).max() < 1.2
