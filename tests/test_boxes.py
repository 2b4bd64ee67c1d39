"""Trigger boxes on a pty, pixel codes on the screen, and responses from where there is no keyboard."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest
from parallel_port import check_codes_and_buttons
from support import (
    Session,
    column,
    finish,
    listen_and_start,
    next_marker,
    press,
    read_tsv,
    screenshot,
    wait_until,
    watch,
    write_protocol,
)

pytestmark = pytest.mark.live

PATTERN = [1, 2, 4, 8, 16, 32, 64, 128, 255, 85, 170, 1, 1, 1]


@pytest.mark.parametrize("interval_ms", [60, 1])
def test_the_pattern_arrives_as_raw_bytes_that_never_merge(thetaloop, box, interval_ms):
    rig = thetaloop.rig(triggers={"port": box.port, "box": "biosemi", "hold_ms": 15, "gap_ms": 20})
    said = read_tsv(thetaloop("rig", "triggers", "--rig", rig, "--interval-ms", interval_ms).stdout)
    wait_until(lambda: len(box.received) > 2 * len(PATTERN))
    times_s, written = np.array(box.received).T
    assert list(written) == [0, *(byte for code in PATTERN for byte in (code, 0))]
    assert np.median(np.diff(times_s[1:])[::2]) == pytest.approx(0.015, abs=0.005)
    sent_ms = interval_ms * np.arange(len(PATTERN)) + column(said, "late_ms")
    assert np.diff(sent_ms).min() >= 34.99
    assert np.median(np.diff(sent_ms)) == pytest.approx(max(interval_ms, 35), abs=2)
    # This process can be slow to hear of a byte, but cannot hear of it early.
    transit_ms = 1000 * times_s[1::2] - sent_ms
    assert np.percentile(transit_ms, 25) - transit_ms.min() < 1


def test_codes_reach_the_box_at_the_logged_onsets(thetaloop, box, tmp_path):
    # 10 and 13 are what a port in text mode would change, and 17 and 19 what it would swallow.
    steps = [f"{{ show = {{ shape = 'square' }}, marker = {code}, duration_s = 0.4 }}" for code in (1, 10, 13, 17)]
    steps += [
        "{ play = 'click', marker = 'tick', trigger_code = 19, duration_s = 0.2071 }",
        "{ marker = 'x', duration_s = 1 }",
    ]
    rig = thetaloop.rig(triggers={"port": box.port})
    _, errors = finish(
        thetaloop.start_run(write_protocol(tmp_path, steps, trials=4), "--yes", "--flicker-screened", rig=rig)
    )
    box.unplug()
    assert 'markers such as "x" send no trigger' in errors
    rows = [row for row in Session(tmp_path / "out").events if row["trigger_code"] != "n/a"]
    times_s, codes = np.array(box.codes()).T
    assert list(codes) == [1, 10, 13, 17, 19] * 4 == list(column(rows, "trigger_code"))
    assert box.received[-1][1] == 0
    late_ms = 1000 * (times_s - column(rows, "lsl_time"))
    print(f"trigger at the pty: median {np.median(late_ms):.3f} ms late")
    assert -0.1 < np.percentile(late_ms, 25) < 1.5
    assert np.all(late_ms >= column(rows, "trigger_late_ms") - 0.002)
    assert all(("late_trigger" in row["flags"]) == (abs(float(row["trigger_late_ms"])) > 1) for row in rows)


def test_a_trigger_box_that_is_unplugged_flags_its_trials_and_is_found_again(thetaloop, box, tmp_path):
    protocol = write_protocol(tmp_path, ["{ show = 'fixation', marker = 5, duration_s = 0.5 }"], trials=16)
    run = thetaloop.start_run(protocol, "--yes", rig=thetaloop.rig(triggers={"port": box.port}))
    wait_until(lambda: len(box.received) >= 5)
    box.unplug()
    time.sleep(1.6)
    box.plug_in()
    assert "trigger box was lost" in finish(run)[1]
    box.unplug()
    session = Session(tmp_path / "out")
    missed = ["no_trigger" in row["flags"] for row in session.trials]
    assert sum(missed) == 16 - len(box.codes()) >= 3
    assert not missed[0]
    assert not missed[-1]
    assert session.kinds == ["triggers_lost", "triggers_found"]


def test_a_port_that_is_not_there_is_refused_before_the_run(thetaloop, tmp_path):
    rig = thetaloop.rig(triggers={"port": str(tmp_path / "COM9")})
    run = thetaloop.start_run(write_protocol(tmp_path, ["{ duration_s = 1 }"]), "--yes", rig=rig)
    assert "cannot open the serial port" in finish(run, code=2)[1]
    assert not (tmp_path / "out").exists()
    assert "no way to send" in thetaloop("rig", "triggers", "--rig", thetaloop.rig(), code=2).stderr


def test_a_pixel_code_and_the_patch_reach_the_compositor_exactly(thetaloop, tmp_path):
    # A step of one frame has its code on all the time.
    protocol = write_protocol(tmp_path, ["{ show = 'fixation', trigger_code = 77, duration_s = 0.01 }"], trials=3000)
    rig = thetaloop.rig(display={"pixel_mode": "green", "gamma": 1, "patch": "bottom-left", "window_px": [320, 240]})
    run = thetaloop.start_run(protocol, "--yes", "--flicker-screened", rig=rig)
    watch(tmp_path / "out", lambda session: session.trials)
    frame = screenshot()[180:420, 240:560]
    press("Escape")
    finish(run)
    assert [tuple(frame[y, x]) for x, y in [(0, 0), (1, 0), (59, 180), (60, 180)]] == [
        (0, 77, 0),
        (51, 51, 51),
        (255, 255, 255),
        (51, 51, 51),
    ]


QUESTION = "{ show = { text = '?' }, marker = 3, respond = { keys = { f = 'old', j = 'new', space = 'next' } } }"


def test_one_box_takes_triggers_and_gives_responses(thetaloop, box, tmp_path):
    keys = "responses.keys = { 1 = 'f', 0x02 = 'j', 3 = 'space' }"
    rig = thetaloop.rig(f"{keys}\nresponses.port = '{box.port}'", triggers={"port": box.port})
    run = thetaloop.start_run(write_protocol(tmp_path, [QUESTION], trials=5), "--yes", rig=rig)
    pressed_s = []
    for trial, sent in enumerate([b"91", b"\x02", b"\r\nf", b"3"]):
        wait_until(lambda trial=trial: len(box.codes()) > trial)
        time.sleep(0.1)
        pressed_s.append(time.monotonic())
        box.press(sent)
    wait_until(lambda: len(box.codes()) == 5)
    press("1")
    finish(run)
    answers = [row for row in Session(tmp_path / "out").events if row["trial_type"] == "response"]
    assert [row["response"] for row in answers] == ["old", "new", "old", "next", "old"]
    assert np.abs(column(answers[:4], "lsl_time") - pressed_s).min() < 0.002


def test_a_parallel_port_takes_codes_and_gives_presses_through_ppdev(thetaloop, tmp_path):
    source = Path(__file__).with_name("ppdev.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-Wall", "-Werror", source, "-o", tmp_path / "ppdev.so"], check=True)
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "ppdev.so")}
    check_codes_and_buttons(thetaloop, str(tmp_path / "port"), env=environment)
    # Without that, it is a plain file.
    assert "modprobe ppdev" in thetaloop("rig", "triggers", "--rig", "rig.toml", code=2).stderr


@pytest.mark.lsl
@pytest.mark.parametrize(("kind", "buttons"), [("string", ["Left", "j"]), ("int32", [1, 2])])
def test_responses_from_a_marker_stream_keep_its_stamps_and_survive_its_restart(thetaloop, tmp_path, kind, buttons):
    rig = thetaloop.rig("responses = { stream = 'pad', keys = { left = 'f', 1 = 'f', 2 = 'j' }, delay_ms = 4 }")
    run = thetaloop.start_run(write_protocol(tmp_path, [QUESTION], trials=2), rig=rig)
    markers = listen_and_start(run)
    stamps_s = []
    for button in buttons:
        pad = pylsl.StreamOutlet(pylsl.StreamInfo("pad", "Buttons", 1, 0, kind, ""))
        assert pad.wait_for_consumers(30)
        next_marker(markers)
        time.sleep(2.5)
        stamps_s.append(pylsl.local_clock() - 0.02)
        pad.push_sample([button], stamps_s[-1])
        time.sleep(1.5)
        del pad
    finish(run)
    answers = [row for row in Session(tmp_path / "out").events if row["trial_type"] == "response"]
    assert [row["response"] for row in answers] == ["old", "new"]
    assert np.allclose(column(answers, "lsl_time"), np.array(stamps_s) - 0.004, rtol=0, atol=0.002)
    assert Session(tmp_path / "out").stream("Buttons")["time_stamps"] == pytest.approx(stamps_s)


@pytest.mark.lsl
def test_a_marker_stream_that_is_long_quiet_stays_connected(thetaloop, tmp_path):
    pad = pylsl.StreamOutlet(pylsl.StreamInfo("pad", "Buttons", 1, 0, "string", ""))
    rig = thetaloop.rig("responses = { stream = 'pad' }")
    run = thetaloop.start_run(write_protocol(tmp_path, [QUESTION]), "--yes", rig=rig)
    wait_until((tmp_path / "out/session.json").exists)
    # The library's watchdog would strike at 15 s.
    time.sleep(16)
    pad.push_sample(["j"])
    finish(run)
    assert Session(tmp_path / "out").trials[0]["response"] == "new"
    assert not Session(tmp_path / "out").kinds
