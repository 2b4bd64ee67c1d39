"""`export`, judged by the BIDS validator and mne-bids."""

import json
import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from support import (
    PROJECT,
    Session,
    column,
    finish,
    read_tsv,
    read_until,
    scalp,
    settings,
    shipped,
    write_edf,
    write_protocol,
)

pytestmark = pytest.mark.slow

FLASH = "{ name = 'flash', show = { shape = 'square' }, marker = 7, duration_s = 0.1 }"
PAUSE = "{ duration_s = { uniform = [1.5, 2.5] } }"


def validate(root):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(root.parent / "deno")}
    done = subprocess.run([validator, root, "--format=json"], check=False, capture_output=True, env=quiet)
    result = json.loads(done.stdout)
    assert not [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"]
    assert done.returncode == 0
    assert result["summary"]["totalFiles"] > 3


def read_back(root, subject="01"):
    (path,) = mne_bids.find_matching_paths(root, subjects=subject, extensions=".vhdr")
    return mne_bids.read_raw_bids(path, verbose="error")


def contents(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def pilot(thetaloop, out, subject, *options):
    params = settings(trials=8, calibration_s=10)
    thetaloop("pilot", shipped("phase-check"), "--out", out, "--subject", subject, *params, *options)


def test_after_an_hour_at_500_6_hz_with_an_outage_each_event_is_on_its_flash(thetaloop, tmp_path):
    (tmp_path / "rig.toml").write_text("format = 1\nsensors.photodiode = 'Light'\ndisplay.scan_ms = 0")
    flaws = {"rate_error_percent": 0.12, "drift_ppm": 0, "jitter_ms": 0, "outage_s": 7.3, "outage_at_min": 20}
    options = ["--rig", "rig.toml", "--seed", 1, *(f"--sim-rig={key}={value}" for key, value in flaws.items())]
    protocol = write_protocol(tmp_path, [PAUSE, FLASH], 1750, "needs_eeg = true")
    thetaloop("pilot", protocol, "--subject", "01", "--out", "out", *options)
    thetaloop("export", "out", "--bids", "bids", "--mains-hz", 50)
    validate(tmp_path / "bids")

    session = Session(tmp_path / "out")
    raw = read_back(tmp_path / "bids")
    assert session.manifest["measured_rate_hz"] == pytest.approx(500.6, abs=0.01)
    assert raw.times[-1] > 3600
    recorded = session.channels()
    for label in ("Fp1", "C3", "M2"):
        assert np.allclose(1e6 * raw.get_data(label)[0], recorded[label], rtol=1e-6, atol=0)
    light = raw.get_data("Light")[0]
    edges = np.flatnonzero(np.diff((light > light.max() / 2).astype(int)) == 1) + 1
    events, _ = mne.events_from_annotations(raw, regexp="flash", verbose="error")
    assert len(events) == len(edges) >= 1749
    assert set(edges - events[:, 0]) <= {0, 1}, "the nearest sample is the first lit one, or the one before"
    assert "BAD_gap" in raw.annotations.description


def test_sessions_are_added_to_a_dataset_of_mne_bids_without_harm_and_only_once(thetaloop, tmp_path):
    root = tmp_path / "bids"
    theirs = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", scalp(seconds=5)), verbose="error")
    mne_bids.write_raw_bids(theirs, mne_bids.BIDSPath("01", task="rest", root=root), verbose="error")
    before = contents(root)
    pilot(thetaloop, "a", "01")
    pilot(thetaloop, "b", "sub-0_2")
    pilot(thetaloop, "c", "sub-0_2")
    thetaloop("export", "a", "b", "c", "--bids", root)
    validate(root)
    after = contents(root)
    grown = {path.name for path in before if after[path] != before[path]}
    assert grown == {"participants.tsv", "sub-01_scans.tsv"}
    assert all(after[it].startswith(before[it]) for it in before)
    assert [path.name[-15:-9] for path in sorted(root.glob("sub-02/eeg/*.vhdr"))] == ["run-01", "run-02"]
    assert thetaloop("export", "c", "a", "--bids", root).stdout.count("is there already") == 2

    pilot(thetaloop, "d", "02")
    pilot(thetaloop, "e", "01", "--session", "2")
    for words, cause in [
        (["b", "d"], "would both be sub-02"),
        (["d"], "came from another id"),
        (["e"], "BIDS does not mix"),
        (["x"], "no session"),
    ]:
        assert cause in thetaloop("export", *words, "--bids", root, code=2).stderr
    assert "is not a BIDS dataset" in thetaloop("export", "a", "--bids", "b", code=2).stderr
    assert contents(root) == after
    (root / "participants.tsv").rename(tmp_path / "kept")
    (root / "participants.tsv").mkdir()
    thetaloop("export", "d", "--subject", "03", "--bids", root, code=2)
    assert not (root / "sub-03").exists()


def test_the_example_gives_epochs_at_the_target_phase(thetaloop, tmp_path):
    thetaloop("pilot", shipped("phase-check"), "--out", "out", "--subject", "01", "--seed", 1, "--sim=evoked_uv=0")
    thetaloop("export", "out", "--bids", "bids")
    script = PROJECT / "examples/epochs.py"
    assert "<Epochs" in subprocess.check_output([sys.executable, script, tmp_path / "bids", "01"], text=True)
    epochs = runpy.run_path(script)["read_epochs"](tmp_path / "bids", "01").filter(4, 7, method="iir", verbose="error")
    at_onset = {at: epochs[f"target_phase_deg == {at}"].get_data("Fz")[:, 0, 500].mean() for at in (0, 180)}
    assert at_onset[0] > 5e-6
    assert at_onset[180] < -5e-6


def test_a_resumed_intracranial_session_becomes_a_run_for_each_part(thetaloop, tmp_path):
    channels = scalp(seconds=16)
    channels["=A,1"] = channels.pop("O2")
    write_edf(tmp_path / "a.edf", channels)
    pilot(thetaloop, "out", "01", "--recording", "a.edf", "--session", "pre")
    thetaloop("resume", "out")
    thetaloop("export", "out", "--bids", "bids", "--datatype", "ieeg", "--reference", "white matter")
    validate(tmp_path / "bids")
    paths = mne_bids.find_matching_paths(tmp_path / "bids", sessions="pre", datatypes="ieeg", extensions=".vhdr")
    raw = mne_bids.read_raw_bids(paths[0], verbose="error")
    assert len(paths) == 2
    assert raw.get_channel_types(unique=True) == ["seeg"]
    assert raw.ch_names[-1] == "A,1"


def test_meg_events_are_put_on_the_scanners_clock_by_their_triggers(thetaloop, tmp_path):
    (tmp_path / "rig.toml").write_text("format = 1\ntriggers.port = 'COM3'")
    protocol = write_protocol(tmp_path, [PAUSE, FLASH], 40)
    thetaloop("pilot", protocol, "--rig", "rig.toml", "--subject", "01", "--out", "out")
    flashes = [row for row in Session(tmp_path / "out").events if row["trial_type"] == "flash"]
    samples = np.round((column(flashes, "onset") * 1.0003 + 12.345) * 1000).astype(int)
    data = np.zeros((2, 120_000))
    data[1, samples[:, None] + np.arange(5)] = 7
    scanner = mne.io.RawArray(data, mne.create_info(["MEG0111", "STI101"], 1000, ["mag", "stim"]), verbose="error")
    scanner.save(tmp_path / "sub-01_task-mine_run-03_meg.fif", verbose="error")
    scanner.crop(0, 20).save(tmp_path / "short_raw.fif", verbose="error")

    words = ["export", "out", "--bids", "bids", "--datatype", "meg", "--align-to"]
    assert "does not place it" in thetaloop(*words, "short_raw.fif", code=2).stderr
    thetaloop(*words, "sub-01_task-mine_run-03_meg.fif")
    (events,) = (tmp_path / "bids/sub-01/meg").glob("*.tsv")
    assert events.name == "sub-01_task-mine_run-03_events.tsv"
    placed = column([row for row in read_tsv(events.read_text()) if row["trial_type"] == "flash"], "sample")
    assert np.abs(placed - samples).max() <= 1
    assert len(list(events.parent.iterdir())) == 2


@pytest.mark.live
def test_hosts_dates_and_notes_stay_out_unless_asked_for(thetaloop, amplifier, page, tmp_path):
    amplifier("--name", "booth-secret")
    protocol = write_protocol(tmp_path, [FLASH], 20, "needs_eeg = true")
    run = thetaloop.start_run(protocol, "--subject", "01")
    page.goto(read_until(run, "Console: ").split()[1])
    page.get_by_label("Note").fill("@cap too small")
    page.get_by_role("button", name="Add note").click()
    page.get_by_role("button", name="Start").click()
    finish(run)
    started = np.datetime64(Session(tmp_path / "out").manifest["started_unix_s"], "s")
    private = ["booth-secret", f'"{socket.gethostname()}"', "'@cap too small", str(started)[:10]]
    for name, flags in [("plain", []), ("whole", ["--with-hosts", "--with-dates", "--with-notes"])]:
        thetaloop("export", "out", "--bids", name, *flags)
        validate(tmp_path / name)
        everything = b"".join(contents(tmp_path / name).values())
        assert [words.encode() in everything for words in private] == [bool(flags)] * 4
        assert str(tmp_path).encode() not in everything
        assert b"lsl_time" not in everything
