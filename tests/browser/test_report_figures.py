"""What a singer or a teacher reads in the report."""

import dataclasses

import numpy as np
import pytest

from ddspmm_jax.core.score import Bar
from ddspmm_jax.web.report.writing import write_report

WARNINGS = ("Part 1 (Violin I) slips at 0:04.1 (bar 6), 0:09.1 (bar 8). Listen.", *map(str, range(8)))


@pytest.fixture(scope="module")
def estimate(performance):
    """Bar 7 is bar 6 again, and the recording's end crowds the last. The fifth note is 52 cents flat, and
    was taken for the one below. The first note is short and has no vibrato; nor has the second."""
    cents = np.array([-20, -20, -20, -20, -52, *[-20] * 7])
    found = performance(tuple(cents), names=["Violin I", "Violin II"], warnings=WARNINGS)
    first, second = found.score.parts
    departure = -1 * (np.arange(12) == 4)
    first = dataclasses.replace(first.shifted(departure), offset_s=np.r_[0.35, first.offset_s[1:]])
    numbers = np.repeat([5, 6, 6, 8], 3)
    parts = first.marked(departure=departure, bar=numbers), second.marked(bar=numbers)
    found.params.f0_hz[0, :62] = np.repeat(440 * 2 ** ((first.pitch[:2] - 69.2) / 12), [32, 30])
    bars = [*found.score.bars[:2], found.score.bars[2]._replace(number=6, place=2)]
    bars += [found.score.bars[3]._replace(end_s=11.2), Bar(9, 5, 11.2, 11.9, 3.0, (3, 4))]
    bars += [Bar(10, 6, 11.9, 12.1, 3.0, (3, 4))]
    return dataclasses.replace(found, score=dataclasses.replace(found.score, parts=parts, bars=tuple(bars)))


@pytest.fixture(scope="module")
def url(estimate, tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "report.html"
    write_report(estimate, path)
    return path.as_uri()


@pytest.fixture
def page(tab, url):
    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.visit(url)
    return tab


def card(page, title):
    return page.locator("#answers article").filter(has=page.locator("h2", has_text=title))


def test_the_first_screen_is_the_music_and_warnings_lead_to_their_places(page):
    assert page.text_content("h1") == page.title() == "Air & Dance"
    assert page.locator("#warnings").bounding_box()["height"] < 50
    sheet = page.locator("#sheet").bounding_box()
    assert page.locator("#answers").bounding_box()["y"] < sheet["y"] < 720 - 150
    page.locator("#warnings summary button", has_text="bar 8").click()
    assert (
        page.text_content("#position") == "bar 8, beat 1"
        and not page.locator("#warnings li").first.is_visible()
    )


def test_figures_do_not_mislead(page):
    card(page, "Out of tune").locator(".place").first.click()
    assert page.text_content('[data-name="Pitch"]') == "−52 cents"
    assert page.text_content("#chosen h2").startswith("F♯5") and "replaced by F5" in page.text_content(
        "#chosen"
    )
    red, _, blue = page.ask("state.chosen.colour.match(/\\d+/g).map(Number)")
    assert blue > 200 > red
    assert "♩ = 257" not in card(page, "Tempo").text_content()
    for time_s, vibrato in (0.2, "too short to tell"), (1.5, "none"):
        page.ask("show(0, 99)")
        page.mouse.click(*page.point(time_s))
        assert page.text_content('[data-name="Vibrato"]') == vibrato


def test_a_quarter_tone_is_named_and_what_was_not_measured_is_blank(tab, estimate, tmp_path):
    first, second = estimate.score.parts
    first = first.shifted(-0.5 * (np.arange(12) == 1)).marked(played=np.arange(12) != 2)
    score = dataclasses.replace(estimate.score, parts=(first, second))
    write_report(dataclasses.replace(estimate, score=score), tmp_path / "report.html")
    tab.visit((tmp_path / "report.html").as_uri())
    tab.select_option("#which-player", "0")

    def column(name):
        return tab.locator(f'#notes td[data-column="{name}"]').all_text_contents()[:3]

    assert column("Note") == ["E5", "F♯5−50¢", "G♯5"]
    assert column("Cents") == ["−20", "+30", ""]
    assert column("Vibrato") == ["", "none", ""]
    assert column("Level")[2] == ""


def test_a_card_lists_its_own_players_notes_with_their_pass_and_hands_on_the_focus(page):
    tuning = card(page, "Out of tune")
    assert "Violin I, typically" in tuning.text_content() and "bar 6 (pass 1)" in tuning.text_content()
    tuning.locator(".link").click()
    assert set(page.locator('#notes td[data-column="Player"]').all_text_contents()) == {"Violin I"}
    assert page.input_value("#which-player") == "0"
    assert page.ask('document.activeElement === document.querySelector("#notes tbody button")')


def test_the_search_takes_players_and_bars_as_people_type_them(page):
    for text, rows, players in [
        ("violin 2", 12, {"Violin II"}),
        ("bars 5-6", 18, {"Violin I", "Violin II"}),
        ("Violin I, bars 6 to 8 F#", 3, {"Violin I"}),
        ("viol2 bar 6 pass 2", 3, {"Violin II"}),
    ]:
        page.fill("#search", text)
        found = page.locator('#notes td[data-column="Player"]').all_text_contents()
        assert (len(found), set(found)) == (rows, players), text


def test_play_starts_in_the_passage_in_view(page):
    page.ask("show(6, 9)")
    page.click("#play")
    page.until("sound.playing && !sound.loading")
    assert page.ask("sound.time") >= 6
    page.click("#play")


def test_on_a_phone_the_cents_show_and_nothing_lies_under_the_toolbar(page):
    def clear_of_toolbar(selector):
        toolbar = page.locator("nav").bounding_box()
        return page.locator(selector).first.bounding_box()["y"] >= toolbar["y"] + toolbar["height"]

    page.set_viewport_size({"width": 375, "height": 600})
    card(page, "Out of tune").locator(".link").click()
    cents = page.locator('#notes td[data-column="Cents"]').first.bounding_box()
    assert cents["x"] + cents["width"] < 375 and clear_of_toolbar("#notes h2")
    page.locator("#notes tbody button").first.click()
    assert clear_of_toolbar(".player h2")
    assert page.ask("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize("has_bars", [True, False])
def test_two_performances_are_compared_at_matched_gain(tab, performance, tmp_path, has_bars):
    """The other is recorded 10 dB lower, plays its second bar 6 dB louder, and reaches its third early."""
    own = performance()
    own = own if has_bars else dataclasses.replace(own, score=dataclasses.replace(own.score, bars=()))
    time_s = own.frame_time_s
    loudness_db = own.params.loudness_db - 10 + 6 * ((time_s > 3) & (time_s < 6.05))
    score = own.score.retimed(lambda at_s: np.interp(at_s, [0, 6.05, 9.05, 99], [0, 6.05, 8.75, 98.7]))
    other = dataclasses.replace(
        own, score=score, params=own.params._replace(loudness_db=np.float32(loudness_db))
    )
    write_report(own, tmp_path / "own.html")
    write_report(other, tmp_path / "other.html")
    tab.visit((tmp_path / "own.html").as_uri())
    tab.set_input_files("#other-report", tmp_path / "other.html")
    tab.reads("#listen", "The other")
    place, text = card(tab, "Dynamics").locator(".place").first.locator("span").all_text_contents()
    assert text.endswith("dB softer") and float(text.split()[0]) == pytest.approx(6, abs=0.5)
    assert place == ("bar 6" if has_bars else "0:04–0:06")
    assert card(tab, "Tempo").locator(".place").first.text_content().endswith("10% slower")
    tab.ask("show(3.1, 6)")
    tab.reads("#dynamics .facts", "dB softer")
    tab.mouse.click(*tab.point(4.5))
    own_db, other_db = tab.ask("[state.chosen.level_db, state.chosen.partner.level_db]")
    assert other_db - own_db == pytest.approx(6, abs=0.5)


def test_without_bars_the_dynamics_reach_the_last_note(tab, performance, tmp_path):
    own = performance()
    own = dataclasses.replace(own, score=dataclasses.replace(own.score, bars=()))
    write_report(own, tmp_path / "own.html")
    tab.visit((tmp_path / "own.html").as_uri())
    end_s = tab.ask('(await import("passages.js")).passages(1).at(-1).to')
    assert end_s == pytest.approx(own.score.end_s, abs=0.01)
