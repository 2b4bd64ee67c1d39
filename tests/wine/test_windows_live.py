"""Live runs, with a window, sound, keys, a serial port and LSL."""

import os
import shutil
import signal
import socket
import subprocess

import amplifier as source
import numpy as np
import pylsl
import pytest
from parallel_port import check_codes_and_buttons
from support import (
    Microphone,
    Session,
    column,
    finish,
    listen_and_start,
    miss_deg,
    next_marker,
    read_until,
    settings,
    shipped,
    sound_onsets_s,
    spared,
    watch,
    write_protocol,
)

pytestmark = pytest.mark.live

SMALL = {"window_px": [320, 240]}
LONG = ["{ show = 'fixation', marker = 1, duration_s = 0.5 }"]


def press(key):
    window = subprocess.check_output(["xdotool", "search", "--sync", "--onlyvisible", "--name", "^thetaloop$"])
    subprocess.run(["xdotool", "windowfocus", "--sync", window.strip(), "sleep", "0.3", "key", key], check=True)


def test_a_rhythm_from_pylsl_is_hit_with_light_sound_a_marker_and_a_trigger_on_com12(
    windows, prefix, amplifier, box, spawn, tmp_path
):
    trials = 12
    start_s = amplifier().start_time
    (prefix / "dosdevices/com12").symlink_to(box.port)
    microphone = Microphone(spawn, tmp_path / "sound")
    rig = windows.rig(display=SMALL, triggers={"port": "COM12"})
    run = windows.start_run(shipped("phase-check"), *settings(calibration_s=10, trials=trials), rig=rig)
    inlet = listen_and_start(run)
    assert inlet.info().hostname().lower() == socket.gethostname().lower()[:15]
    stamps_s = np.array([next_marker(inlet)[1] for _ in range(trials)])
    # Wine's clock has another origin than Linux's.
    offset_s = inlet.time_correction(10)
    _, errors = finish(run)
    assert "through dx12 failed" in errors
    assert "through vulkan is used instead" in errors

    session = Session(tmp_path / "out")
    timing = session.manifest["timing"]
    assert np.allclose(stamps_s, column(session.waited, "lsl_time"), rtol=0, atol=1e-6)
    phases_deg = np.degrees(source.phase_rad(stamps_s + offset_s - start_s))
    misses = miss_deg(phases_deg, column(session.waited, "target_phase_deg"))
    print(f"mean error {np.abs(misses).mean():.1f}°, {timing}")
    assert np.abs(misses).mean() <= 30
    assert timing["refresh_hz"] == pytest.approx(60, abs=1)
    assert timing["graphics"]["is_software"]
    dropouts = sum("sound_dropout" in row["flags"] for row in session.waited)
    assert abs(len(sound_onsets_s(microphone.stop())) - trials) <= min(dropouts, 3)
    assert [code for _, code in box.codes()] == [1] * trials
    late_s = np.array([time_s for time_s, _ in box.codes()]) - stamps_s - offset_s
    assert abs(np.median(late_s[spared(session.waited, "late_trigger", share=0.5)])) < 0.005
    assert "all come out the same" in windows("replay", "out").stdout


def test_a_parallel_port_takes_codes_and_gives_presses_through_inpout(windows, prefix, tmp_path):
    rig = windows.rig(triggers={"port": "0xD050", "box": "parallel"})
    assert "InstallDriver.exe" in windows("rig", "triggers", "--rig", rig, code=2).stderr
    shutil.copy(prefix / "inpoutx64.dll", tmp_path)
    check_codes_and_buttons(windows, "0xD050")


def test_with_no_buffer_in_the_rig_clicks_take_the_low_latency_path(windows, spawn, tmp_path):
    trials = 12
    steps = ["{ play = 'click', duration_s = 0.1 }", "{ show = 'fixation', duration_s = 0.5 }"]
    microphone = Microphone(spawn, tmp_path / "sound")
    rig = windows.rig(display=SMALL, audio={"buffer_frames": None})
    finish(windows.start_run(write_protocol(tmp_path, steps, trials=trials), "--yes", rig=rig))
    clicks_s = sound_onsets_s(microphone.stop())
    session = Session(tmp_path / "out")
    log = (tmp_path / "out/thetaloop.log").read_text()
    assert "WASAPI with a short queue" in log
    is_clean = spared(session.events[::2], "sound_dropout", share=0.25)
    assert is_clean.sum() <= len(clicks_s) <= trials


def test_a_key_is_an_answer_and_escape_stops_the_run(windows, tmp_path):
    step = "{ show = { text = 'é?' }, marker = 1, respond = { keys = ['f', 'j'] } }"
    run = windows.start_run(write_protocol(tmp_path, [step], trials=3), rig=windows.rig(display=SMALL))
    inlet = listen_and_start(run)
    next_marker(inlet)
    press("j")
    next_marker(inlet)
    press("Escape")
    finish(run)
    session = Session(tmp_path / "out")
    assert [row["response"] for row in session.trials] == ["j"]
    assert session.manifest["ended"] == "escape"


def test_ctrl_c_saves_the_session(windows, tmp_path):
    run = windows.start_run(write_protocol(tmp_path, LONG, trials=500), "--yes", rig=windows.rig(display=SMALL))
    watch(tmp_path / "out", lambda session: session.trials)
    run.send_signal(signal.SIGINT)
    finish(run)
    assert Session(tmp_path / "out").manifest["ended"] == "interrupted"


def test_a_closed_console_window_leaves_time_to_save_the_session(wine, windows, prefix, tmp_path):
    protocol = write_protocol(tmp_path, LONG, trials=500)
    windows.rig(display=SMALL)
    command = f'"Z:{os.environ["WINDOWS_BINARY"]}" run {protocol} --rig rig.toml --out out --yes'
    paced = os.environ | {"LD_PRELOAD": str(prefix / "vsync.so")}
    console = wine.start(prefix / "bystander.exe", "close", command, env=paced)
    watch(tmp_path / "out", lambda session: session.trials)
    finish(console)
    assert Session(tmp_path / "out").manifest["ended"] == "interrupted"


def test_a_window_keeps_its_pixels_at_a_scaling_of_150_percent(wine, windows, tmp_path):
    def set_dpi(dpi):
        wine("reg", "add", r"HKCU\Control Panel\Desktop", "/v", "LogPixels", "/t", "REG_DWORD", "/d", dpi, "/f")

    set_dpi(144)
    try:
        run = windows.start_run(write_protocol(tmp_path, LONG, trials=4), "--yes", rig=windows.rig(display=SMALL))
        read_until(run, "The screen runs at")
        geometry = subprocess.check_output(["xdotool", "search", "--name", "^thetaloop$", "getwindowgeometry"])
        finish(run)
    finally:
        set_dpi(96)
    assert b"320x240" in geometry
    assert Session(tmp_path / "out").manifest["timing"]["window_px"] == [320, 240]


def test_a_simulated_amplifier_reaches_pylsl(windows):
    windows.start("simulate")
    (info,) = pylsl.resolve_byprop("type", "EEG", 1, 30)
    assert pylsl.StreamInlet(info).pull_sample(timeout=30)[0]


def test_the_doctor_gets_through_all_of_its_trials(windows, amplifier):
    amplifier()
    doctor = windows.start("doctor", "--rig", windows.rig(display=SMALL))
    output, errors = doctor.communicate(timeout=120)
    print(output, errors)
    grades = {line.split()[1]: line.split()[0] for line in output.splitlines()}
    assert [grades[subject] for subject in ["priority", "screen", "ffmpeg"]] == ["ok", "ok", "WARN"]
    assert {"timer", "graphics", "frames", "stream", "sound", "dropouts", "port", "disk"} <= set(grades)
