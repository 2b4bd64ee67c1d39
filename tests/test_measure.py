"""`rig measure`, measured onsets in a session, and an amplifier's own filters."""

import threading
import time
import tomllib

import numpy as np
import pylsl
import pytest
from scipy import signal
from support import (
    Session,
    column,
    finish,
    listen_to_markers,
    miss_deg,
    prefer,
    read_tsv,
    scalp,
    settings,
    shipped,
    true_phase_deg,
    write_edf,
    write_protocol,
)

pytestmark = pytest.mark.slow

RIG = """# Booth 2
format = 1

[sensors]
photodiode = "Light"  # the blue lead
microphone = "Sound"
{trigger}

[display]
refresh_hz = {refresh_hz}
delay_ms = 5  # a guess

[triggers]
port = "COM3"
"""
HIDDEN_MS = {"amplifier_ms": 17.3, "display_ms": 23.6, "audio_ms": 8.2}
FLAWS = [
    f"--sim-rig={key}={value}"
    for key, value in (HIDDEN_MS | {"jitter_ms": 1, "drift_ppm": 100, "dropped_percent": 1}).items()
]


def write_rig(folder, refresh_hz=59.94, trigger='trigger = "TTL"'):
    (folder / "rig.toml").write_text(RIG.format(refresh_hz=refresh_hz, trigger=trigger))
    return folder / "rig.toml"


def delays_ms(rig):
    return np.array([tomllib.loads(rig.read_text())[section]["delay_ms"] for section in ("stream", "display", "audio")])


@pytest.mark.parametrize("refresh_hz", [59.94, 75, 120, 144, 240])
def test_hidden_delays_are_recovered_within_half_a_millisecond(thetaloop, tmp_path, refresh_hz):
    rig = write_rig(tmp_path, refresh_hz)
    # Each measurement starts from what the one before wrote.
    for seed in range(3):
        said = read_tsv(thetaloop("rig", "measure", "--rig", rig, "--seed", seed, *FLAWS).stdout)[:3]
        print(f"off by {(delays_ms(rig) - list(HIDDEN_MS.values())).round(2)} ms")
        assert delays_ms(rig) == pytest.approx(list(HIDDEN_MS.values()), abs=0.5)
        assert column(said, "delay_ms") == pytest.approx(delays_ms(rig), abs=0.011)
        # Sampling at 500 Hz adds 0.58 ms.
        assert column(said, "sd_ms") == pytest.approx([0.59, 1.15, 1.15], rel=0.3)
    assert all(comment in rig.read_text() for comment in ("# Booth 2", "# the blue lead", "# a guess", "SIMULATED"))


def edges(session, label):
    """In samples, straight from the recording."""
    channels = session.channels()
    level = channels[label]
    return np.flatnonzero((level[1:] > 500) & (level[:-1] <= 500)) + 0.5, channels["Fz"]


@pytest.mark.parametrize("trigger", ['trigger = "TTL"', ""])
def test_using_the_measured_delays_takes_the_bias_out_of_the_phase(thetaloop, tmp_path, trigger):
    rig = write_rig(tmp_path, trigger=trigger)
    # With the patch half-way down, as the stimulus is, the recording alone says when the light came.
    rig.write_text(rig.read_text().replace("[display]", "[display]\nscan_ms = 0"))

    def pilot(out, trials):
        quiet = ["--sim=evoked_uv=0", *settings(trials=trials, refit_s=0)]
        thetaloop("pilot", shipped("phase-check"), "--rig", rig, "--out", out, "--seed", 1, *quiet, *FLAWS)
        session = Session(tmp_path / out)
        flashes, fz = edges(session, "Light")
        misses = miss_deg(true_phase_deg(fz, 500, flashes / 500), column(session.waited, "target_phase_deg"))
        bias_deg = np.angle(np.exp(1j * np.radians(misses)).mean(), deg=True)
        assert session.manifest["summary"]["phase"][0]["bias_deg"] == pytest.approx(bias_deg, abs=1)
        return bias_deg, session, flashes

    before_deg, _, _ = pilot("before", 100)
    assert ("cannot be told" in thetaloop("rig", "measure", "--rig", rig, "--seed", 1, *FLAWS).stderr) == (not trigger)
    after_deg, session, flashes = pilot("after", 1000)
    print(f"bias {before_deg:+.1f}° before, {after_deg:+.1f}° after")
    assert before_deg > 45
    assert abs(after_deg) < 3

    late = np.array(["late_onset" in row["flags"] for row in session.waited])
    errors_ms = 1000 * (column(session.waited, "measured_onset") - column(session.waited, "onset"))
    assert 2 <= late.sum() <= 25, "a dropped frame is in the logged onset"
    assert np.abs(errors_ms).max() < 6, "a dropped frame is in the logged onset"
    assert np.abs(flashes - column(session.waited, "sample")).max() <= 3
    sound_ms = 1000 * (column(session.waited, "measured_sound") - column(session.waited, "onset"))
    assert np.abs(sound_ms - column(session.waited, "sound_late_ms")).max() < 6
    assert all("late_onset" in row["flags"] for row, is_late in zip(session.trials, late, strict=True) if is_late)


def test_the_scan_is_allowed_for_from_the_patch_to_the_stimulus(thetaloop, tmp_path):
    steps = [f"{{ show = {{ shape = 'square', y_deg = {y} }}, marker = 1, duration_s = 0.5 }}" for y in (0, 10, -10)]
    part = f"{{ name = 'p', trials = 30, steps = [{{ duration_s = 1 }}, {', '.join(steps)}] }}"
    (tmp_path / "p.toml").write_text(f"format = 1\nname = 'p'\nparts = [{part}]")
    thetaloop("pilot", "p.toml", "--rig", write_rig(tmp_path, 60), "--out", "out", "--sim-rig=jitter_ms=0")
    session = Session(tmp_path / "out")
    rows = [row for row in session.events if row["marker"] == "1"]
    after_patch_ms = 2 * (column(rows, "sample") - edges(session, "Light")[0]).reshape(-1, 3).mean(axis=0)
    rows_px = 540 - np.tan(np.radians([0, 10, -10])) * 70 / 53 * 1920
    assert after_patch_ms == pytest.approx((rows_px - 30) / 1080 * 0.95 * 1000 / 60, abs=1.2)
    assert np.abs(column(rows, "measured_onset") - column(rows, "onset")).max() < 0.002


def test_an_amplifiers_filters_are_allowed_for(thetaloop, tmp_path):
    rate = 1000
    truth = scalp(seconds=600, rate=1000)
    stages = [
        signal.butter(2, 1, "highpass", fs=rate, output="sos"),
        signal.butter(4, 30, "lowpass", fs=rate, output="sos"),
        signal.tf2sos(*signal.iirnotch(50, 50 / 20, fs=rate)),
    ]
    filters = [
        "{ highpass_hz = 1, order = 2 }",
        "{ lowpass_hz = 30, order = 4 }",
        "{ notch_hz = 50, width_hz = 20 }",
    ]
    write_edf(tmp_path / "plain.edf", truth, rate)

    def bias_deg(name, recording, stated=""):
        (tmp_path / "rig.toml").write_text(f"format = 1\nstream.filters = [{stated}]")
        words = ["--recording", recording, "--rig=rig.toml", "--seed=1", "--latency-ms=20", "--out", name]
        thetaloop("pilot", shipped("phase-check"), *words, *settings(trials=250, refit_s=0))
        rows = Session(tmp_path / name).waited
        misses = miss_deg(true_phase_deg(truth["Fz"], rate, column(rows, "onset")), column(rows, "target_phase_deg"))
        return np.angle(np.exp(1j * np.radians(misses)).mean(), deg=True)

    plain_deg = bias_deg("plain", "plain.edf")
    for index, chosen in enumerate([slice(0, 1), slice(1, 3)]):
        recorded = {label: signal.sosfilt(np.vstack(stages[chosen]), x) for label, x in truth.items()}
        path = write_edf(tmp_path / "filtered.edf", recorded, rate)
        assert abs(bias_deg(f"unstated-{index}", path) - plain_deg) > 10
        assert abs(bias_deg(f"stated-{index}", path, ", ".join(filters[chosen])) - plain_deg) < 4


class WiredAmplifier(threading.Thread):
    """A pylsl stream whose sensors follow thetaloop's markers, with delays.

    So does its trigger, since on a busy computer a pty delivers its bytes tens of milliseconds late.
    """

    RATE_HZ = 1000
    DELAY_S = 0.06
    LIGHT_S = 0.025
    SOUND_S = 0.011

    def __init__(self):
        super().__init__(daemon=True)
        info = pylsl.StreamInfo("wired", "EEG", 4, self.RATE_HZ, "float32", "")
        info.set_channel_labels(["Light", "Sound", "TTL", "Loose"])
        self.outlet = pylsl.StreamOutlet(info)
        self.onsets_s = []
        self.markers = None
        self.running = True
        self.start()

    def run(self):
        prefer()
        start_s = pylsl.local_clock()
        sent = 0
        rng = np.random.default_rng(0)
        while self.running:
            time.sleep(0.005)
            self.onsets_s += self.markers.pull_chunk()[1] if self.markers else []
            times_s = start_s + np.arange(sent, (pylsl.local_clock() - start_s - self.DELAY_S) * self.RATE_HZ) / 1000

            def pulses(starts_s, length_s, times_s=times_s):
                return sum((times_s >= at_s) & (times_s < at_s + length_s) for at_s in [0, *starts_s[-2:]])

            levels = [
                -300 * pulses([at_s + self.LIGHT_S for at_s in self.onsets_s], 0.05),
                200 * pulses([at_s + self.SOUND_S for at_s in self.onsets_s], 0.01),
                255 * pulses(self.onsets_s, 0.01),
                0 * times_s,
            ]
            for time_s, sample in zip(
                times_s, np.transpose(levels) + rng.normal(4200, 2, (len(times_s), 4)), strict=True
            ):
                self.outlet.push_sample(sample, time_s + self.DELAY_S)
            sent += len(times_s)


@pytest.fixture
def wired():
    amplifier = WiredAmplifier()
    yield amplifier
    amplifier.running = False
    amplifier.join()
    amplifier.outlet = amplifier.markers = None


@pytest.mark.live
def test_a_live_rig_is_measured_through_lsl_and_a_serial_port(thetaloop, box, wired):
    sensors = {"photodiode": "light", "microphone": "Sound", "trigger": "TTL"}
    rig = thetaloop.rig(sensors=sensors, triggers={"port": box.port})
    run = thetaloop.start("rig", "measure", "--rig", rig, "--flashes", 24)
    wired.markers = listen_to_markers()
    finish(run)
    print(f"delays {delays_ms(rig)} ms")
    assert delays_ms(rig) == pytest.approx([60, 25, 11], abs=3)
    box.unplug()
    heard_s = np.array(box.codes())[:, 0]
    assert len(heard_s) == 24
    assert np.abs(heard_s[-len(wired.onsets_s) :] - wired.onsets_s).min() < 0.0015


@pytest.mark.live
def test_a_sensor_that_is_missing_or_sees_nothing_leaves_the_rig_as_it_was(thetaloop, wired):
    for sensors, code, said in [
        ({}, 2, "neither a photodiode nor a microphone"),
        ({"photodiode": "Lihgt"}, 2, "did you mean `Light`"),
        ({"photodiode": "Loose"}, 1, "the photodiode found only 0 of"),
    ]:
        before = (rig := thetaloop.rig(sensors=sensors)).read_text()
        assert said in thetaloop("rig", "measure", "--rig", rig, "--flashes", 10, code=code).stderr
        assert rig.read_text() == before


def test_frames_that_are_decided_late_are_measured_too(thetaloop, tmp_path):
    def measure(*flaws):
        flaws = [f"--sim-rig={flaw}" for flaw in ["display_ms=20", "images=2", *flaws]]
        errors = thetaloop("rig", "measure", "--rig", rig, "--seed", 1, "--flashes", 40, *flaws).stderr
        return tomllib.loads(rig.read_text())["display"], "warning: frames that were decided late" in errors

    rig = write_rig(tmp_path, 60)
    # With the driver's times, the compositor's extra frame is in each onset already.
    display, has_warned = measure("collect_ms=5")
    assert display["delay_ms"] == pytest.approx(20, abs=1)
    assert abs(display["presentation_ms"]) < 0.3
    assert not has_warned
    display, has_warned = measure("collect_ms=5", "driver_times=0")
    assert display["delay_ms"] == pytest.approx(20 + 1000 / 60, abs=1)
    assert has_warned
    assert "presentation_ms" not in display


@pytest.mark.parametrize("driver_times", [0, 1])
def test_the_photodiode_bears_out_each_onset_that_is_not_flagged(thetaloop, tmp_path, driver_times):
    flaws = ["images=3", "stalls_per_min=60", "jitter_ms=0", f"driver_times={driver_times}"]
    if driver_times:
        flaws += ["compositor_frames=1", "compositor_at_min=1"]
    rig = write_rig(tmp_path, 60)
    rig.write_text(rig.read_text().replace("delay_ms = 5", "delay_ms = 25"))
    words = [*settings(trials=200, calibration_s=20), *(f"--sim-rig={flaw}" for flaw in flaws)]
    thetaloop("pilot", shipped("phase-check"), "--rig", rig, "--out", "out", "--seed", 1, *words)
    rows = Session(tmp_path / "out").waited
    assert {row["onset_source"] for row in rows} == {"driver" if driver_times else "swap_chain"}
    if not driver_times:
        rows = [row for row in rows if "_onset" not in row["flags"]]
        assert 150 < len(rows) < 200
    # Sampling at 500 Hz adds up to 1 ms.
    assert np.abs(column(rows, "measured_onset") - column(rows, "onset")).max() < 0.002
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_a_protocol_keeps_its_own_column_of_a_name_that_a_later_release_took(thetaloop, tmp_path):
    protocol = write_protocol(tmp_path, ["{ duration_s = 1 }"], "'l'", "lists.l.rows = [{ onset_source = 'mine' }]")
    thetaloop("pilot", protocol, "--out", "out")
    (row,) = Session(tmp_path / "out").events
    assert (row["onset_source"], row["thetaloop_onset_source"]) == ("mine", "swap_chain")
