"""Typed, spoken and pointed answers, from real key presses, a real sound server and a pointer."""

import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from pointer import SCREEN_PX, Pointer
from scipy.io import wavfile
from support import SOUND_HZ, Session, column, finish, listen_and_start, next_marker, screenshot, write_protocol

pytestmark = pytest.mark.live

# A screen on which a degree is 20 pixels, at its centre.
DISPLAY = {"window_px": None, "distance_cm": 57.29, "width_cm": 40}
MARKUP = "<img src=x onerror=alert(1)>"


def answers(folder):
    return [row for row in Session(folder).events if row["trial_type"] == "response"]


def type_in(*words):
    # The pause lets the window learn of wtype's new keyboard before it types.
    subprocess.run(["wtype", "-s", "200", *words, "-k", "Return"], check=True)


def test_typing_is_edited_scored_without_case_or_accents_and_stays_text(thetaloop, page, tmp_path):
    step = "{ show = { text = '?' }, marker = 1, respond = { by = 'typing', correct = ['Café', 'ёжик'] } }"
    typings = [
        ("CAFE", "1", ["CAFE"]),
        ("café", "1", ["xcfé!", "-k", "BackSpace", "-k", "Home", "-k", "Delete", "-k", "Right", "a"]),
        ("cafè", "1", ["caf", "-k", "dead_grave", "e"]),
        ("Ежик", "1", ["Ежик"]),
        ("cafes", "0", ["caf", "-s", "400", "es"]),
        ("'=1+1", "0", ["=1+1"]),
        ("'NA", "0", ["NA"]),
        ('"a" b', "0", ['"a" b']),
        (MARKUP, "0", [MARKUP]),
    ]
    run = thetaloop.start_run(write_protocol(tmp_path, [step], trials=len(typings)))
    markers = listen_and_start(run)
    for _, _, words in typings:
        next_marker(markers)
        type_in(*words)
    finish(run)

    rows = answers(tmp_path / "out")
    expected = [(text, correct) for text, correct, _ in typings]
    assert [(row["response"], row["correct"]) for row in rows] == expected
    assert list(pd.read_csv(tmp_path / "out/trials.tsv", sep="\t")["response"]) == [text for text, _ in expected]
    typing_s = column(rows, "response_time") - column(rows, "response_start_time")
    assert np.all(column(rows, "response_start_time") > 0.15)
    assert typing_s[4] > 0.2
    assert "all come out the same" in thetaloop("replay", "out").stdout
    page.goto((tmp_path / "out/report.html").as_uri())
    assert MARKUP in page.content().replace("&lt;", "<").replace("&gt;", ">")
    assert page.locator("img[src=x]").count() == 0


def pixel(x_deg, y_deg):
    centre = np.array(SCREEN_PX) / 2
    return centre + 20 * 57.29 * np.tan(np.radians([x_deg, -y_deg]))


def test_a_click_picks_an_element_a_place_a_value_and_the_colour_under_it(thetaloop, tmp_path):
    frames = (
        "[{ shape = 'frame', x_deg = -6, means = 'near' }, { picture = 'builtin:anchor', x_deg = 6, means = 'far' }]"
    )
    steps = [
        f"{{ show = {frames}, marker = 1, respond = {{ by = 'click', correct = 'far' }} }}",
        "{ show = 'fixation', marker = 2, respond = { by = 'click', correct = [3, 4] } }",
        "{ marker = 3, respond = { by = 'slider', range = [-10, 10], step = 1, labels = ['no', 'yes'] } }",
        "{ name = 'hue', show = { shape = 'square', size_deg = 3, hue_deg = '{answer}' }, marker = 4, respond = { by = 'wheel' } }",
        "{ feedback = 'hue', show = { shape = 'square', size_deg = 3, hue_deg = '{answer}' }, marker = 5, respond = { by = 'click' } }",
    ]
    with Pointer() as pointer:
        run = thetaloop.start_run(write_protocol(tmp_path, steps), rig=thetaloop.rig(display=DISPLAY))
        markers = listen_and_start(run)
        next_marker(markers)
        # A click beside every element is no answer.
        pointer.click(*pixel(0, 8))
        pointer.click(*pixel(7, 1))
        next_marker(markers)
        pointer.click(*pixel(3, 5))
        next_marker(markers)
        pointer.move(*pixel(-3, -4))
        pointer.click(*pixel(3.5, -4))
        next_marker(markers)
        on_ring = pixel(3.9, 3.9)
        time.sleep(0.2)
        x, y = np.round(on_ring).astype(int)
        ring_colour = screenshot()[y, x].astype(int)
        pointer.click(*on_ring)
        next_marker(markers)
        time.sleep(0.2)
        answer_colour = screenshot()[300, 400].astype(int)
        pointer.click(*pixel(0, 0))
        finish(run)

    pick, place, slider, wheel, _ = answers(tmp_path / "out")
    assert (pick["response"], pick["correct"]) == ("far", "1")
    clicked = [float(place[name]) for name in ("response_x_deg", "response_y_deg", "response_error")]
    assert clicked == pytest.approx([3, 5, 1], abs=0.06)
    assert place["correct"] == "1"
    assert slider["response"] == "5"
    assert float(slider["response_start_time"]) < float(slider["response_time"])
    assert 0 <= float(wheel["response"]) < 360
    assert np.ptp(ring_colour) > 30
    assert np.abs(ring_colour - answer_colour).max() <= 4
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_speech_is_recorded_on_the_sessions_clock_with_its_onset(thetaloop, tmp_path):
    # The lab's microphone hears its loudspeaker, so a sound with a known lag stands in for the voice.
    times_s = np.arange(int(0.4 * SOUND_HZ)) / SOUND_HZ
    vowel = sum(np.sin(2 * np.pi * 140 * harmonic * times_s) / harmonic for harmonic in range(1, 12))
    wavfile.write(tmp_path / "ah.wav", SOUND_HZ, (8000 * vowel).astype(np.int16))
    steps = [
        "{ show = 'fixation', duration_s = 0.9 }",
        "{ show = { text = '?' }, play = { sound = 'ah.wav', lag_ms = 600 }, duration_s = 1.3, respond = { by = 'speech' } }",
    ]
    finish(thetaloop.start_run(write_protocol(tmp_path, steps, trials=5), "--yes", rig=thetaloop.rig()))

    asked = [row for row in Session(tmp_path / "out").events if row["speech_file"] != "n/a"]
    heard_s = column(answers(tmp_path / "out"), "response_time")
    print(f"voice onsets at {heard_s} s, for 0.6")
    assert len(asked) == len(heard_s) == 5
    assert np.median(heard_s) == pytest.approx(0.6, abs=0.02)
    starts_s = []
    for row in asked:
        rate, samples = wavfile.read(tmp_path / "out" / row["speech_file"])
        assert len(samples) / rate >= 1.2
        starts_s.append(np.flatnonzero(np.abs(samples) > 300)[0] / rate)
    assert np.median(np.abs(starts_s - heard_s)) < 0.006
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_a_microphone_that_is_not_there_is_refused_before_the_run(thetaloop, tmp_path):
    protocol = write_protocol(tmp_path, ["{ duration_s = 1, respond = { by = 'speech' } }"])
    run = thetaloop.start_run(protocol, "--yes", rig=thetaloop.rig(speech={"device": "Studio"}))
    assert "Studio" in finish(run, code=2)[1]
    assert not (tmp_path / "out").exists()
