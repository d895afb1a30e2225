import dataclasses

import numpy as np
import pytest

from ddspmm_jax.io.results.stems import write_stems
from ddspmm_jax.web.report.writing import write_report

NAME = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'> {{data}} <!--"
CENTS = (-30, -20, -19, -19, -19, -18, 4, 5, 6, 7, 90, 300)  # the last is doubtful
VIOLIN, CELLO = "hears(640, 900)", "hears(420, 570)"


@pytest.fixture(scope="module")
def folder(performance, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    estimate = performance(
        CENTS,
        (0.9,) * 11 + (0.2,),
        words=NAME.replace("<", "&lt;"),
        names=[NAME, NAME],
        warnings=(NAME,),
        settings={NAME: {"steps": 3}},
        spread=(np.full((2, 379), 10.0), np.full((2, 379), 2.0)),
        start_s=60,
    )
    write_stems(estimate, folder / "stems")
    write_report(estimate, folder / "report.html")
    return folder


@pytest.fixture(scope="module")
def opened(tab, folder):
    tab.context.set_offline(True)
    tab.visit((folder / "report.html").as_uri())
    return tab


@pytest.fixture
def page(opened):
    opened.keyboard.press("Escape")
    opened.ask('sound.set({playing: false, time: 0, loop: null, group: "recording"}), show(0, 99)')
    return opened


def test_the_users_text_stays_text_and_namesakes_differ(page):
    assert page.locator(".player h2").all_text_contents() == [f"1. {NAME} 1", f"2. {NAME} 2"]
    assert page.locator(".solo").last.get_attribute("aria-label") == f"Solo {NAME} 2"
    assert page.locator("#warnings li").all_text_contents() == [NAME]
    assert page.locator("#settings div").first.text_content() == f"{NAME}.steps3"
    page.reads("#sheet", "onerror")
    assert page.evaluate("window.ran") is None


def test_the_answers_name_who_and_where(page):
    distance, middle = (
        float(x.split()[0].replace("−", "-")) for x in page.locator("#standing td").all_text_contents()[:2]
    )
    assert (distance, middle) == pytest.approx((19, -7), abs=0.3)
    tuning, _, late, _, tempo = page.locator("#answers article").all_text_contents()
    assert f"{NAME} 1, typically 19 cents off F♯5, bar 8+90 cents" in tuning and "+300" not in tuning
    assert f"{NAME} 2 B4, bar 680 ms" in late and "Typically ♩ = 60" in tempo
    page.locator(".place").first.click()
    assert "bar 8, beat 2" in page.text_content("#chosen") and "±30 cents" in page.text_content("#chosen")


def test_the_list_sorts_and_filters(page):
    def column(number):
        return page.locator(f"#notes td:nth-child({number})").all_text_contents()

    page.click('[data-column="Cents"]')
    assert column(6)[:3] == ["+90", "−30", "−20"]
    page.select_option("#which-notes", "Out of tune")
    assert (len(column(6)), column(6)[-1]) == (8, "+300")
    page.fill("#search", "5-6 g#")
    assert sorted(column(1)) == ["bar 5, beat 3", "bar 6, beat 3"]


def test_the_score_is_coloured_and_follows_the_cursor(page):
    def colour(note_id):
        return page.evaluate(f"document.querySelector('#n{note_id}').style.fill.match(/\\d+/g).map(Number)")

    assert colour(0)[2] > 200 and colour(10)[0] > 200 and max(colour(6)) < 50
    page.locator("#n107 .notehead").click()
    assert page.text_content("#position") == "bar 7, beat 2"
    shade, bar = (page.locator(x).bounding_box() for x in ("#sheet .shade", "#bar-3"))
    assert shade["x"] == pytest.approx(bar["x"], abs=15)


def test_a_note_far_out_of_tune_stays_in_its_row(page):
    page.point(0)
    pixels = "(r => [...r.context.getImageData(r.x(11.5) - 4, r.top, 8, 6).data])"
    reds = page.ask(f'{pixels}(charts[0].rows.find(r => r.title == "Cents"))')[::4]
    assert sum(red > 200 for red in reds) > 10


def test_the_mouse_zooms_chooses_and_reads(page):
    start = page.point(2)
    page.drag(start, page.point(6)[0] - start[0], 0)
    assert page.ask("state.view") == pytest.approx([2, 6], abs=0.03)
    page.mouse.click(*page.point(3.055))
    page.reads(".player .readout", "E5")
    assert page.ask("state.chosen.index") == 3
    page.keyboard.press("Shift+ArrowRight")
    page.reads(".player .readout", "F♯5")
    page.mouse.dblclick(*page.point(4))
    assert page.ask("state.view") == [0, 12.1]


def test_a_finger_taps_pans_pinches_and_scrolls(page):
    page.mouse.move(0, 0)
    page.touchscreen.tap(*page.point(7.5))
    page.reads(".player .readout", "F♯5")
    assert page.ask("sound.time") == pytest.approx(7.5, abs=0.03)
    x, y = page.point(6)
    page.swipe((x - 50, y, -100, 0), (x + 50, y, 100, 0))
    page.until("state.view[1] - state.view[0] < 4.5")
    start_s = page.ask("state.view[0]")
    page.swipe((x, y, -200, 0))
    page.until(f"state.view[0] > {start_s + 0.7}")
    top = page.ask("scrollY")
    page.swipe((x, y, 0, -120))
    page.until(f"scrollY > {top + 50}")


def test_the_keys_step_solo_loop_and_play(page):
    page.focus("#zoom-in")
    for key in ("n", "ArrowRight", "ArrowDown", "l", "Space"):
        page.keyboard.press(key)
    assert page.ask("[state.chosen.player.index, state.chosen.index, sound.loop]") == [1, 1, [0, 12.1]]
    page.until(f"{VIOLIN} && {CELLO}")
    page.keyboard.press("s")
    for key, label in ("1", "As recorded"), ("2", "Resynthesis"), ("1", "As recorded"):
        page.keyboard.press(key)
        page.until(f"!sound.loading && !{VIOLIN} && {CELLO} && sound.solo.has(1)")
        assert page.text_content('#listen [aria-pressed="true"]') == label
    page.keyboard.press("s")
    page.until(f"{VIOLIN} && {CELLO}")
    assert page.locator("#listen button").all_text_contents() == ["Recording", "Resynthesis"]
    page.locator(".mute").last.click()
    page.until(f"{VIOLIN} && !{CELLO}")
    page.locator(".mute").last.click()


def test_playback_stays_in_view_and_focus_clear_of_the_toolbar(page):
    page.ask("show(0, 1), sound.set({time: 6, playing: true})")
    page.until("state.view[0] > 5.5 && sound.time > 6.1")
    page.ask('document.querySelector(".solo").scrollIntoView(), scrollBy(0, 60)')
    page.locator(".solo").first.focus()
    toolbar = page.locator("nav").bounding_box()
    assert page.locator(".solo").first.bounding_box()["y"] >= toolbar["y"] + toolbar["height"]


def test_the_sound_is_on_the_charts_clock(page):
    samples = page.ask("[...(await sound.sources.resynthesis.read(15800, 17400, [0])).getChannelData(0)]")
    assert (15800 + np.argmax(np.abs(samples) > 0.1)) / 16000 == pytest.approx(1.033, abs=0.006)


def test_print_has_whole_charts(page):
    page.emulate_media(media="print")
    page.ask('document.body.style.width = "600px"')
    assert page.locator(".player canvas").first.bounding_box()["width"] < 600
    page.ask('document.body.style.width = ""')
    page.emulate_media(media="screen")


def test_another_performance_is_laid_beside_it(page, performance, tmp_path):
    other = performance((10,) * 12)
    excerpt = dataclasses.replace(other.score.excerpt(3, 12.1), notation="")
    params = other.params._replace(f0_hz=np.roll(other.params.f0_hz, -94, axis=1))
    write_report(dataclasses.replace(other, score=excerpt, params=params), tmp_path / "other.html")
    page.set_input_files("#other-report", {"name": "x.html", "mimeType": "text/html", "buffer": b"<p>"})
    page.reads("#message", "x.html is not a report")
    page.set_input_files("#other-report", tmp_path / "other.html")
    page.reads("#listen", "The other")
    page.mouse.click(*page.point(7.5))
    assert page.locator("#chosen dd").all_text_contents()[:2] == ["+5 cents", "+10 cents"]
    assert page.ask("sound.sources.other.toOwn(7.5)") == pytest.approx(4.5)
