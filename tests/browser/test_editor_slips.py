"""Nothing is saved that the user did not mean, and nothing is called saved that is not."""

import json

import pytest

NOTE = {"source": 0, "voice": 0, "note": 3}


def test_numbers_are_read_as_people_type_them(page, saved):
    page.mouse.click(*page.point(3.5))
    for field, text, value in [
        ("gain_db", "2,5", 2.5),
        ("gain_db", "\N{MINUS SIGN}3", -3),
        ("gain_db", "\N{EN DASH} 1,5 dB", -1.5),
        ("gain_db", "+,5", 0.5),
        ("gain_db", "\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH DIGIT SIX}", -6),
        (
            "gain_db",
            "\N{ARABIC-INDIC DIGIT THREE}\N{ARABIC DECIMAL SEPARATOR}\N{ARABIC-INDIC DIGIT FIVE}",
            3.5,
        ),
        ("cents", "\N{MINUS SIGN}12 cents", -12),
        ("cents", "1 200", 1200),
        ("vibrato", "62,5 %", 0.625),
    ]:
        page.enter(f"#{field}", text)
        assert saved()[0][field] == value, text
    page.press("#gain_db", "ArrowDown")
    assert saved()[0]["gain_db"] == 2.5


def test_a_text_that_is_no_one_number_is_refused(page, saved):
    page.mouse.click(*page.point(3.5))
    refused = {"gain_db": ["2 5", "3-4", "1,2,3", "x2", "50", "3 cents"], "cents": ["1,200", "1/4"]}
    for field, texts in (refused | {"vibrato": ["+20", "±30"]}).items():
        for text in texts:
            page.enter(f"#{field}", text)
            assert f"“{text}”" in page.text_content("#message")
    page.mouse.click(*page.point(5.5))
    assert saved() == [] and page.input_value("#vibrato") == "100" and not page.ask("sound.playing")


def test_a_sideways_drag_from_a_note_zooms(page, saved):
    page.drag(page.point(3.5, "Pitch", 76), 200, -9)
    assert saved() == [] and page.ask("state.view[0]") == pytest.approx(3.5, abs=0.05)
    page.ask("show(0, 99)")
    x, y = page.point(3.5, "Pitch", 76)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, y + 8)  # a hand that first slips down
    page.mouse.move(x + 20, y + 8)
    page.mouse.up()
    assert saved() == [] and page.ask("state.view[0]") > 3
    page.ask("show(0, 99)")
    page.drag(page.point(3.5, "Pitch", 76), 0, 5)
    assert saved() == [] and page.ask("state.chosen.index") == 3
    for row, value in ("Cents", -20), ("Level", -20):
        page.drag(page.point(3.5, row, value), -90, 12)
        assert saved() == [] and page.ask("state.view[1]") == pytest.approx(3.5, abs=0.05)
        page.ask("show(0, 99)")
    page.swipe((*page.point(3.5, "Level", -20), 80, 10))
    assert saved() == []
    page.drag(page.point(6.5, "Pitch", 76), 8, -20)
    assert [(edit["note"], edit["cents"] > 0) for edit in saved()] == [(6, True)]
    assert page.ask("[state.chosen.index, state.view[0]]") == [6, 0]


def test_undo_and_redo_keep_their_order_through_a_restart(page, saved, editor, serve):
    lists = [[]]
    for time_s, field, text in (3.5, "#cents", "10"), (5.5, "#cents", "20"), (3.5, "#gain_db", "2"):
        page.mouse.click(*page.point(time_s))
        page.enter(field, text)
        lists.append(saved())
    page.locator("#edits .link", has_text="Remove").first.click()
    assert len(saved()) == 1
    page.visit(editor[1])
    for earlier in lists[3], lists[2]:
        page.click("#undo")
        assert saved() == earlier
    with serve(editor[0]) as url:
        page.visit(url)
        page.click("#redo")
        assert saved() == lists[3]
        for earlier in lists[2::-1]:
            page.click("#undo")
            assert saved() == earlier
        assert page.is_disabled("#undo")
        page.goto("about:blank")


def test_a_list_changed_by_hand_has_nothing_to_undo(page, saved, editor):
    page.mouse.click(*page.point(3.5))
    page.enter("#cents", "10")
    saved()
    stored = json.loads((editor[0] / "edits.json").read_text())
    stored["edits"].insert(0, {"source": 1, "gain_db": -2})
    (editor[0] / "edits.json").write_text(json.dumps(stored))
    page.visit(editor[1])
    assert page.is_disabled("#undo") and page.text_content("#saved") == "2 edits saved"


def test_a_list_without_a_history_opens_and_is_never_undone(page, saved, editor):
    edits = [NOTE | {"cents": 10}, {"source": 1, "mute": True}]
    (editor[0] / "edits.json").write_text(json.dumps({"format_version": 1, "edits": edits}))
    page.visit(editor[1])
    assert page.is_disabled("#undo") and page.ask("[...sound.mute]") == [1]
    page.locator("#edits .link", has_text="Remove").first.click()
    assert saved() == edits[1:]
    page.click("#undo")
    assert saved() == edits and page.is_disabled("#undo")


def test_a_change_that_was_not_saved_is_called_so(page, saved):
    page.mouse.click(*page.point(3.5))
    page.enter("#cents", "10")
    saved()
    page.route("**/edits", lambda route: route.abort("connectionrefused"))
    page.fill("#cents", "30")
    page.evaluate('document.activeElement.blur(), document.querySelector("[data-export]").click()')
    assert saved() == [NOTE | {"cents": 10}] and page.input_value("#cents") == "10"
    assert page.text_content("#saved") == "Last change not saved"
    assert page.text_content("#message span").startswith("Your change was not saved. The editor does not")
    assert "are saved" not in page.text_content("#message") and page.is_enabled('[data-export="remix.wav"]')
    page.locator(".mute").first.click()
    assert len(saved()) == 1 and page.ask("sound.mute.size") == 0
    page.unroute("**/edits")
    page.enter("#cents", "30")
    assert saved() == [NOTE | {"cents": 30}] and page.text_content("#saved") == "1 edit saved"


def test_choosing_a_note_ends_a_preview(page):
    page.mouse.click(*page.point(3.5))
    elsewhere = page.point(5.5)
    for choose in (lambda: page.mouse.click(*elsewhere)), (lambda: page.keyboard.press("n")):
        page.ask("sound.hear({onset: 3, length: 6})")
        choose()
        assert not page.ask("sound.playing")


def test_playback_does_not_move_the_passage_that_is_being_changed(page, saved):
    page.ask("show(3, 6)")
    page.mouse.click(*page.point(3.5))
    page.select_option("#scope", "the passage in view")
    page.ask("sound.set({time: 5.9, playing: true})")
    page.until("sound.time > 6.3")
    page.enter("#gain_db", "3")
    assert saved() == [{"source": 0, "start_s": 3, "end_s": 6, "gain_db": 3}]
