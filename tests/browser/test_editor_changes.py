"""The editor does what it shows. Exports are read by libraries that had no part in writing them."""

import io
import json
import shutil
import time
import zipfile

import numpy as np
import pytest
import symusic
from scipy.io import wavfile

from ddspmm_jax.web.editor.session import Session


def test_enter_hands_back_the_keys_and_escape_cancels(page, saved):
    page.mouse.click(*page.point(3.5))
    page.keyboard.type("e44\n")
    assert saved()[0]["cents"] == 44
    page.keyboard.press("1")
    assert page.ask("sound.group") == "recording" and page.input_value("#cents") == "44"
    page.keyboard.type("e99")
    page.keyboard.press("Escape")
    assert page.input_value("#cents") == "44" and [edit["cents"] for edit in saved()] == [44]
    assert page.locator("#warnings li").all_text_contents() == ["Hm."]


def test_a_pianos_edit_reaches_its_panel_and_an_export_made_at_once(page, monkeypatch):
    replace = Session.replace_edits
    monkeypatch.setattr(Session, "replace_edits", lambda *given: time.sleep(0.5) or replace(*given))
    page.mouse.click(*page.point(3.5, player=1))
    page.keyboard.type("e6")
    midi = symusic.Score.from_midi(page.exported("performance.mid"))
    (piano,) = (track for track in midi.tracks if track.name == "Piano")
    assert [note.velocity for note in piano.notes] == [64] * 3 + [90] + [64] * 8
    assert page.text_content('[data-name="Velocity"]') == "90"


def test_a_passage_is_drawn_and_revised_after_the_view_has_moved(page, saved):
    page.ask("show(3, 6)")
    page.mouse.click(*page.point(3.5))
    page.select_option("#scope", "the passage in view")
    page.enter("#gain_db", "3")
    assert saved() == [{"source": 0, "start_s": 3, "end_s": 6, "gain_db": 3}]
    page.ask("sound.set({playing: false}), show(0, 99)")
    assert page.input_value("#gain_db") == "3"
    page.mouse.click(*page.point(8.5))
    assert page.input_value("#scope") == "this note"
    left, right = (page.point(time_s)[0] for time_s in (3, 6))
    band = page.locator(".passage").bounding_box()
    assert (band["x"], band["width"]) == pytest.approx((left, right - left), abs=2)
    page.click(".passage button")
    page.enter("#gain_db", "5")
    assert saved() == [{"source": 0, "start_s": 3, "end_s": 6, "gain_db": 5}]
    page.keyboard.press("Escape")
    page.locator("#edits .link").first.click()
    assert page.input_value("#gain_db") == "5"


def test_a_notes_edit_takes_effect_after_its_player_was_put_in_tune(page, saved):
    def pitch():
        saved()
        return page.text_content('[data-name="Pitch"]')

    page.mouse.click(*page.point(3.5))
    page.enter("#gain_db", "1")
    page.enter("#cents", "50")
    assert pitch() == "+30 cents"
    page.select_option("#scope", "the whole player")
    page.click("#tune")
    assert pitch() == "0 cents"
    page.select_option("#scope", "this note")
    assert page.input_value("#cents") == "0"
    page.enter("#cents", "15")
    assert pitch() == "+15 cents"


def test_an_export_above_full_scale_says_so_and_its_stems_keep_it(page):
    page.mouse.click(*page.point(3.5))
    page.enter("#gain_db", "24")
    with zipfile.ZipFile(io.BytesIO(page.exported("stems.zip"))) as archive:
        rate_hz, violin = wavfile.read(io.BytesIO(archive.read("1_violin.wav")))
    edited, plain = (violin[round(at_s * rate_hz) :][: rate_hz // 2].std() for at_s in (3.3, 6.3))
    assert 20 * np.log10(edited / plain) == pytest.approx(24, abs=0.3)
    page.reads("#message", f"{np.ceil(200 * np.log10(np.abs(violin).max())) / 10:.1f} dB above full scale")


def test_firefox_chooses_types_and_cancels(editor):
    if not (shutil.which("geckodriver") and shutil.which("firefox")):
        pytest.skip("Firefox and geckodriver are not on PATH")
    from selenium import webdriver
    from selenium.webdriver.common.keys import Keys
    from selenium.webdriver.support.ui import WebDriverWait

    options = webdriver.FirefoxOptions()
    options.add_argument("-headless")
    with webdriver.Firefox(options, webdriver.FirefoxService(shutil.which("geckodriver"))) as browser:

        def reads(selector, text):
            script = "return document.querySelector(arguments[0])?.textContent ?? ''"
            WebDriverWait(browser, 30, 0.1).until(lambda _: text in browser.execute_script(script, selector))

        browser.get(editor[1])
        reads("body[data-ready] h1", "Air & Dance")
        reads("#sheet svg", "Violin")
        webdriver.ActionChains(browser).send_keys("ne44", Keys.ENTER).perform()
        reads('[data-name="Pitch"]', "+24 cents")
        webdriver.ActionChains(browser).send_keys("e99", Keys.ESCAPE, "1").perform()
        reads('#listen [aria-pressed="true"]', "Recording")
        assert browser.find_element("id", "cents").get_attribute("value") == "44"
        assert not browser.find_element("id", "message").is_displayed()
    assert [edit["cents"] for edit in json.loads((editor[0] / "edits.json").read_text())["edits"]] == [44]
