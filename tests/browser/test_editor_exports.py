"""An export holds what is heard under "Edited"."""

import io
import zipfile

import numpy as np
import pretty_midi
import pytest
from scipy.io import wavfile


def tracks(page):
    midi = pretty_midi.PrettyMIDI(io.BytesIO(page.exported("performance.mid")))
    return {track.name: track for track in midi.instruments}


def levels_db(track):
    """Of each note, from its velocity, volume and expression on General MIDI's curve."""

    def control(number, default, note):
        values = [x.value for x in track.control_changes if x.number == number and x.time < note.start + 0.4]
        return values[-1] if values else default

    return 40 * np.log10([x.velocity * control(7, 100, x) * control(11, 127, x) for x in track.notes])


def samples(content):
    return wavfile.read(io.BytesIO(content))[1]


@pytest.mark.parametrize("button", ["Mute violin", "Solo Piano"])
def test_a_silenced_player_is_in_no_export(page, button):
    page.click(f'[aria-label="{button}"]')
    remix = samples(page.exported("remix.wav"))
    with zipfile.ZipFile(io.BytesIO(page.exported("stems.zip"))) as archive:
        violin, piano = (samples(archive.read(f"{label}.wav")) for label in ("1_violin", "2_piano"))
    assert not violin.any() and piano.std() > 0.01
    np.testing.assert_allclose(remix, piano, atol=1e-6)
    assert list(tracks(page)) == ["Piano"]
    assert "leaves out violin" in page.text_content("#message")


def test_mute_is_saved_and_undone_like_any_edit(page, saved, editor):
    page.mouse.click(*page.point(3.5, player=1))
    page.keyboard.press("m")
    assert saved() == [{"source": 1, "mute": True}] and not page.ask("sound.playing")
    page.enter("#gain_db", "20")
    assert list(tracks(page)) == ["violin"]
    page.visit(editor[1])
    assert page.locator(".mute").last.get_attribute("aria-pressed") == "true"
    assert page.ask("state.piece.players[1].notes[0].level_db") == -23
    page.locator(".mute").last.click()
    assert [edit.get("mute") for edit in saved()] == [None] and len(tracks(page)) == 2
    page.click("#undo")
    saved()
    assert page.ask("[...sound.mute]") == [1]


def test_a_player_who_is_unmuted_is_heard_without_a_new_start(page, saved):
    page.locator(".mute").first.click()
    saved()
    held = []
    page.route("**/edits", lambda route: held.append(route))
    page.ask("show(3, 4), sound.set({loop: state.view, playing: true})")
    page.locator(".mute").first.click()
    page.until("!sound.loading")
    page.route("**/sound/**", lambda route: held.append(route))
    held[0].continue_()
    saved()
    assert page.ask("sound.loading")  # what was fetched before the save is dropped
    page.unroute_all()
    page.until("hears(640, 680)")


def test_a_raise_of_the_loudest_note_reaches_the_midi(page):
    before = {name: levels_db(track) for name, track in tracks(page).items()}
    page.mouse.click(*page.point(3.5))
    page.enter("#gain_db", "6")
    after = {name: levels_db(track) for name, track in tracks(page).items()}
    assert after["violin"] - before["violin"] == pytest.approx(6 * (np.arange(12) == 3), abs=0.2)
    assert after["Piano"] == pytest.approx(before["Piano"])


def test_a_pianos_stacked_edits_are_summed_before_the_velocity_is_limited(page):
    page.mouse.click(*page.point(3.5, player=1))
    page.enter("#gain_db", "18")
    assert tracks(page)["Piano"].notes[3].velocity == 127
    page.reads("#message", "lacks up to 6.1 dB of a raise of 2_piano")
    page.select_option("#scope", "the whole player")
    page.enter("#gain_db", "-12")
    assert [note.velocity for note in tracks(page)["Piano"].notes] == [32] * 3 + [90] + [32] * 8
    assert page.text_content('[data-name="Velocity"]') == "90"
