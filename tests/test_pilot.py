"""`pilot`, and the session folder that it shares with `run`."""

import json

import mne
import numpy as np
import pytest
from support import Session, column, miss_deg, read_tsv, scalp, settings, shipped, true_phase_deg, write_edf

RATE = 250


@pytest.mark.parametrize("protocol", ["phase-check", "alpha-check", "flicker-check", "demo"])
def test_the_same_seed_gives_the_same_events_byte_for_byte(thetaloop, tmp_path, protocol):
    params = [] if protocol == "demo" else settings(trials=12)
    for out, seed in [("a", 5), ("b", 5), ("c", 6)]:
        thetaloop("pilot", shipped(protocol), "--seed", seed, "--out", out, *params)
    a, b, c = ((tmp_path / out / "events.tsv").read_bytes() for out in "abc")
    assert a == b
    assert a.count(b"\n") > 24
    assert a != c or protocol == "flicker-check"


def test_a_pilot_on_a_recording_hits_the_phase_that_scipy_finds_and_ends_with_it(thetaloop, tmp_path):
    channels = scalp(seconds=240)
    path = write_edf(tmp_path / "rest.edf", channels)
    options = ["--seed", 1, "--latency-ms", 20, "--subject", "07", *settings(trials=500)]
    thetaloop("pilot", shipped("phase-check"), "--recording", path, "--out", "out", *options)
    session = Session(tmp_path / "out")
    onsets_s = column(session.waited, "onset")
    misses = miss_deg(true_phase_deg(channels["Fz"], RATE, onsets_s), column(session.waited, "target_phase_deg"))

    assert np.abs(misses).mean() < 30
    assert abs(misses.mean()) < 8
    assert session.manifest["summary"]["phase"][0]["mean_error_deg"] == pytest.approx(np.abs(misses).mean(), abs=1)
    assert np.all((column(session.waited, "lead_ms") >= 20) & (column(session.waited, "lead_ms") <= 24))
    assert session.manifest["ended"] == "recording_ended"
    assert 235 < onsets_s[-1] < 240
    assert session.manifest["subject"] == "07"
    assert session.manifest["protocol"]["parts"][0]["trials"] == 500

    assert np.abs(column(session.events, "sample") - column(session.events, "onset") * RATE).max() <= 0.501
    recorded = session.stream("EEG", synchronize_clocks=True, dejitter_timestamps=True)["time_series"]
    assert np.array_equal(list(session.channels().values()), recorded.T), "the other tests' reader agrees with pyxdf"
    assert np.allclose(recorded, mne.io.read_raw_edf(path, verbose="error").get_data(units="uV").T, atol=1e-3)
    assert set(json.loads((tmp_path / "out/events.json").read_text())) == set(session.events[0])
    for trial, waited in zip(session.trials, session.waited, strict=False):
        assert all(trial[name] == waited[name] for name in ("trial", "release", "wait_s", "target_deg"))


def test_onsets_released_on_low_alpha_follow_low_morlet_power_in_mne(thetaloop, tmp_path):
    channels = scalp(seconds=240)
    path = write_edf(tmp_path / "rest.edf", channels)
    thetaloop("pilot", shipped("alpha-check"), "--recording", path, "--seed", 1, "--latency-ms", 20, "--out", "out")
    posterior = np.array([[channels[label] for label in ("Pz", "O1", "O2")]])
    power = mne.time_frequency.tfr_array_morlet(posterior, RATE, np.linspace(8, 12, 9), 4, output="power")
    power = power.mean(axis=(0, 1, 2))
    before = np.array([power[max(0, i - 175) : max(1, i - 50)].mean() for i in range(len(power))])

    waited = Session(tmp_path / "out").waited
    released = [row for row in waited if row["release"] == "state"]
    ranks = np.array(
        [100 * np.mean(before[i - 60 * RATE : i] < before[i]) for i in column(released, "sample").astype(int)]
    )
    assert len(released) > 0.85 * len(waited) > 40
    assert np.mean(ranks < 50) >= 0.95
    assert np.abs(ranks - column(released, "power_percentile")).mean() < 5


def pilot_with(thetaloop, tmp_path, channels, wait_keys="", out="out", **params):
    text = shipped("phase-check").read_text().replace('patience = "$patience"', f'patience = "$patience"{wait_keys}')
    (tmp_path / "mine.toml").write_text(text)
    path = write_edf(tmp_path / "rest.edf", channels)
    thetaloop(
        "pilot", "mine.toml", "--recording", path, "--seed", 1, "--latency-ms", 20, "--out", out, *settings(**params)
    )
    return Session(tmp_path / out)


def test_calibration_foretells_the_error_and_the_wait_at_any_patience(thetaloop, tmp_path):
    channels = scalp(seconds=400)
    waits_s = []
    for patience in (0, 0.9):
        session = pilot_with(thetaloop, tmp_path, channels, out=f"out-{patience}", patience=patience, trials=500)
        outlook = session.manifest["calibration"]["signals"][0]["phase"]["outlook"]
        (achieved,) = session.manifest["summary"]["phase"]
        assert achieved["mean_error_deg"] == pytest.approx(outlook["error_deg"], abs=5)
        assert achieved["mean_wait_s"] == pytest.approx(outlook["wait_s"], abs=0.35)
        waits_s.append(achieved["mean_wait_s"])
    assert waits_s[1] > 4 * waits_s[0]


def test_a_largest_error_is_kept_to_and_timeouts_are_queued_again(thetaloop, tmp_path):
    session = pilot_with(
        thetaloop, tmp_path, scalp(seconds=400), ", max_error_deg = 14, on_timeout = 'requeue'", trials=24
    )
    statuses = [trial["status"] for trial in session.trials]
    assert statuses.count("done") + statuses.count("skipped") == 24
    assert statuses.count("requeued") > 3
    assert [trial["trial"] for trial in session.trials] == [str(i + 1) for i in range(len(statuses))]
    assert {row["release"] for row in session.waited} == {"state"}
    assert len(session.waited) == statuses.count("done")
    assert column(session.waited, "expected_error_deg").max() <= 14
    assert len(session.stream("Markers")["time_stamps"]) == statuses.count("done")


def test_shams_and_refits_are_in_the_log(thetaloop, tmp_path):
    session = pilot_with(thetaloop, tmp_path, scalp(seconds=240), trials=30, sham_fraction=0.25)
    shams = [row for row in session.waited if row["sham"] == "1"]
    assert len(shams) == 10
    assert {(row["trial_type"], row["sound_lag_ms"]) for row in shams} == {("sham", "n/a")}
    assert [(each["sham"], each["onsets"]) for each in session.manifest["summary"]["phase"]] == [
        (False, 30),
        (True, 10),
    ]

    models = read_tsv((session.folder / "models.tsv").read_text())
    swaps = column(models, "sample")
    assert len(models) >= 3
    assert np.all(swaps > column(models, "last_sample"))
    newest = (column(session.waited, "onset") - column(session.waited, "lead_ms") / 1000) * RATE
    assert np.array_equal(column(session.waited, "model"), np.searchsorted(swaps, newest + 0.5))


def test_nothing_is_released_on_a_blink(thetaloop, tmp_path):
    channels = scalp(seconds=300)
    times_s = np.arange(300 * RATE) / RATE
    blinks = (times_s > 61) * (times_s % 2.3 < 0.4) * np.sin(np.pi * (times_s % 2.3) / 0.4) ** 2
    eyes = {label: channels["F3"] + 250 * blinks for label in ("Fp1", "Fp2")}
    session = pilot_with(thetaloop, tmp_path, channels | eyes | {"Fz": channels["Fz"] + 60 * blinks}, trials=500)
    released_s = column([row for row in session.waited if row["release"] == "state"], "onset")
    assert len(released_s) > 70
    assert np.interp(released_s - 0.02, times_s, blinks).max() < 0.2
