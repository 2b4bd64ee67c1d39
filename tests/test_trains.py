"""Trains of pulses, and flicker that is the person's own, judged from the signal with SciPy."""

import amplifier as source
import numpy as np
import pytest
from support import (
    Microphone,
    Session,
    column,
    finish,
    miss_deg,
    scalp,
    settings,
    shipped,
    simulated,
    sound_onsets_s,
    spared,
    true_phase_deg,
    write_edf,
    write_protocol,
)

pytestmark = pytest.mark.slow

TRAIN = shipped("phase-locked-train")
HEAD = "calibration_s = 40\nsignals.theta = { channels = 'Fz', band_hz = [4, 7] }"


def pilot(thetaloop, protocol, *options, out="out", seed=1):
    thetaloop("pilot", protocol, "--latency-ms", 20, "--seed", seed, "--out", out, *options)
    return Session(thetaloop.folder / out)


def pulses(session, **cells):
    rows = [row for row in session.events if row["pulse_number"] != "n/a"]
    return [row for row in rows if cells.items() <= row.items()]


def errors_deg(rows, x, rate):
    return np.abs(miss_deg(true_phase_deg(x, rate, column(rows, "onset")), column(rows, "target_deg")))


def intervals_s(rows):
    return np.diff(column(rows, "onset"))[column(rows, "pulse_number")[1:] > 1]


@pytest.fixture
def recording(tmp_path):
    channels = scalp(150)
    write_edf(tmp_path / "r.edf", channels)
    return channels["Fz"]


@pytest.mark.parametrize(("every", "rates"), [(1, (4, 5.5)), (3, (1.4, 1.9))])
def test_pulses_follow_the_rhythm_and_never_share_a_cycle(thetaloop, recording, every, rates):
    session = pilot(thetaloop, TRAIN, "--recording", "r.edf", *settings(trials=7, every=every))
    rows = pulses(session)
    assert {row["release"] for row in rows} == {"state"}
    assert errors_deg(rows, recording, 250).mean() < 43
    assert rates[0] <= len(rows) / 70 <= rates[1]
    assert intervals_s(rows).min() >= every / 7 - 1e-6
    assert np.median(column(rows, "lead_ms")) == pytest.approx(23, abs=3)
    assert np.isfinite(column(rows, "expected_error_deg")).all()
    assert column(session.trials, "pulses").sum() == len(rows)
    assert "Trains" in (session.folder / "report.html").read_text()
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_a_yoked_train_has_the_timing_and_not_the_phase_and_a_sham_has_no_sound(thetaloop, recording):
    mixed = settings(trials=15, train_s=4, controls="none,yoked,sham")
    session = pilot(thetaloop, TRAIN, "--recording", "r.edf", *mixed)
    locked, yoked, sham = (pulses(session, control=control) for control in ("none", "yoked", "sham"))
    assert {row["release"] for row in yoked} == {"yoked"}
    assert intervals_s(yoked)[:10] == pytest.approx(intervals_s(locked)[:10], abs=0.001)
    assert errors_deg(yoked, recording, 250).mean() > 65
    assert errors_deg(sham, recording, 250).mean() < 50
    assert {(row["sham"], row["stimulus"], row["trigger_code"]) for row in sham} == {("1", "n/a", "n/a")}

    another = pilot(thetaloop, TRAIN, *settings(trials=2, train_s=4, controls="yoked", yoked_to="out"), out="b", seed=2)
    assert intervals_s(pulses(another))[:10] == pytest.approx(intervals_s(locked)[:10], abs=0.001)


def test_the_pulses_own_responses_do_not_capture_the_forecaster(thetaloop):
    def run(evoked_uv, refit_s):
        options = [*simulated(evoked_uv=evoked_uv), *settings(trials=16, refit_s=refit_s)]
        return pilot(thetaloop, TRAIN, *options, out=f"{evoked_uv}-{refit_s}")

    # With one seed, the brain's own rhythm is the same whatever is added to it.
    unmoved = run(0, 30)
    own = unmoved.channels()["Fz"]
    errors = {"0 µV": errors_deg(pulses(unmoved), own, 500).mean()}
    for evoked_uv, refit_s in [(8, 30), (8, 0), (24, 30), (24, 0)]:
        errors[evoked_uv, refit_s] = errors_deg(pulses(run(evoked_uv, refit_s)), own, 500).mean()
    print(errors)
    assert errors[8, 30] < errors["0 µV"] + 4
    assert errors[24, 30] < errors["0 µV"] + 8
    assert errors[24, 0] > errors["0 µV"] + 15


def test_a_train_of_flashes_needs_screening_and_one_of_clicks_does_not(thetaloop, tmp_path):
    for pulse, is_needed in [("show = { shape = 'square' }", True), ("play = 'click'", False)]:
        train = f"{{ wait_for = {{ signal = 'theta', phase_deg = 0 }}, {pulse} }}"
        step = f"{{ show = {{ picture = 'builtin:anchor' }}, duration_s = 2, train = {train} }}"
        said = thetaloop("check", write_protocol(tmp_path, [step], head=HEAD)).stdout
        assert ("train of flashes" in said) == is_needed


def flicker_protocol(folder, keys):
    step = (
        f"{{ name = 'f', show = {{ shape = 'square', flicker = {{ frequency_hz = 4, {keys} }} }}, duration_s = 0.5 }}"
    )
    return write_protocol(folder, ["{ show = 'fixation', duration_s = 1.03 }", step], trials=60, head=HEAD)


@pytest.mark.parametrize("offset_deg", [0, 180])
def test_flicker_takes_the_persons_peak_and_continues_or_opposes_the_rhythm(thetaloop, recording, tmp_path, offset_deg):
    protocol = flicker_protocol(tmp_path, f"peak_of = 'theta', phase_of = 'theta', offset_deg = {offset_deg}")
    session = pilot(thetaloop, protocol, "--recording", "r.edf")
    rows = [row for row in session.events if row["trial_type"] == "f"]
    assert column(rows, "modulation_hz") == pytest.approx(5.5, abs=0.4)
    # The light is a sine, and a rhythm's phase is that of a cosine.
    light_deg = column(rows, "modulation_offset_deg") - 90
    ahead = np.exp(1j * np.radians(light_deg - true_phase_deg(recording, 250, column(rows, "onset")))).mean()
    assert abs(ahead) > 0.6
    assert abs(miss_deg(np.angle(ahead, deg=True), offset_deg)) < 15
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_flicker_falls_back_on_its_own_frequency_for_a_person_with_no_peak(thetaloop, tmp_path):
    session = pilot(thetaloop, flicker_protocol(tmp_path, "peak_of = 'theta'"), *simulated(theta_uv=0))
    assert {row["modulation_hz"] for row in session.events if row["trial_type"] == "f"} == {"4"}
    (told,) = [row["what"] for row in session.incidents if row["kind"] == "own_frequency"]
    assert "no peak" in told


def test_a_resumed_session_keeps_its_own_frequency_though_the_peak_has_moved(thetaloop, tmp_path):
    def record(seconds, peak_hz):
        wave = 20 * np.sin(2 * np.pi * peak_hz * np.arange(seconds * 250) / 250)
        write_edf(tmp_path / "r.edf", {label: x + wave for label, x in scalp(seconds).items()})

    record(60, 4.7)
    first = pilot(thetaloop, flicker_protocol(tmp_path, "peak_of = 'theta'"), "--recording", "r.edf")
    record(150, 6.4)
    thetaloop("resume", "out")
    second = Session(tmp_path / "out/part-2")
    (signal,) = second.manifest["calibration"]["signals"]
    assert signal["peaks"]["in_band"]["frequency_hz"] == pytest.approx(6.4, abs=0.3)
    for part in (first, second):
        (shown_hz,) = {row["modulation_hz"] for row in part.events if row["trial_type"] == "f"}
        assert float(shown_hz) == pytest.approx(4.7, abs=0.3)
        (told,) = [row["what"] for row in part.incidents if row["kind"] == "own_frequency"]
        assert f"at {shown_hz} Hz" in told


def test_check_counts_the_trains_and_what_another_session_lends(thetaloop):
    pilot(thetaloop, TRAIN, *settings(trials=3, train_s=2, calibration_s=10))
    said = thetaloop("check", TRAIN, *settings(trials=5, controls="yoked", yoked_to="out"))
    assert "Trains of pulses: 5" in said.stdout
    assert "0 waits, 3 trains" in said.stdout
    assert "3 closed-loop trains for 5 yoked ones" in said.stderr


@pytest.mark.live
def test_a_live_train_is_heard_and_triggered_on_each_cycle(thetaloop, amplifier, box, spawn, tmp_path):
    start_s = amplifier().start_time
    microphone = Microphone(spawn, tmp_path / "sound")
    rig = thetaloop.rig(triggers={"port": box.port})
    finish(thetaloop.start_run(TRAIN, "--yes", *settings(calibration_s=10, trials=2, train_s=4), rig=rig))
    rows = pulses(Session(tmp_path / "out"))
    times_s = column(rows, "lsl_time")
    misses_deg = miss_deg(np.degrees(source.phase_rad(times_s - start_s)), column(rows, "target_phase_deg"))
    heard_s = sound_onsets_s(microphone.stop(), quiet_s=0.05)
    print(f"{len(rows)} pulses, {np.abs(misses_deg).mean():.0f}° from the target")
    assert len(rows) > 28
    assert np.abs(misses_deg).mean() < 45
    assert len(box.codes()) == len(rows)
    assert spared(rows, "sound_dropout", share=0.5).sum() <= len(heard_s) <= len(rows)
    assert "all come out the same" in thetaloop("replay", "out").stdout
