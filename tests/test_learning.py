"""What is learnt of a person, fed back into the loop."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from support import (
    Session,
    column,
    finish,
    hurried,
    miss_deg,
    prefer,
    read_tsv,
    read_until,
    settings,
    shipped,
    simulated,
    write_edf,
)

pytestmark = pytest.mark.slow

LOCALISERS = """
format = 1
name = "lag"
steps.seen = { show = { shape = "square", flicker = { frequency_hz = 4 } }, duration_s = 3 }
steps.heard = { play = { sound = "tone", modulate = { frequency_hz = 4 } }, duration_s = 3 }
[[parts]]
name = "alone"
trials = 11
steps = [{ use = "seen" }, { duration_s = 0.5 }, { use = "heard" }, { duration_s = 0.5 }]
[[parts]]
name = "both"
trials = 3
[[parts.steps]]
use = "seen"
play = { sound = "tone", lag_ms = 5, personal_lag = true, modulate = { frequency_hz = 4 } }
[[parts.steps]]
duration_s = 1
"""


def recall(folder, **wanted):
    rows = [row for row in Session(folder).trials if row["part"] == "study" and wanted.items() <= row.items()]
    return np.nanmean(column(rows, "later_correct"))


def test_a_learnt_phase_beats_the_default_on_new_trials(thetaloop, tmp_path):
    protocol = hurried(tmp_path, "theta-locked-pairs")
    words = ["pilot", protocol, "--subject=07", *simulated(theta_effect=1.5, best_phase_deg=130)]
    thetaloop(*words, "--seed=1", "--out=first", *settings(runs=80, closed_loop="false"))
    assert (
        "07 remembers best at"
        in thetaloop("analyze", "phase", "first", "--learn", "--out=out", "--surrogates=199").stderr
    )
    target = tomllib.loads((tmp_path / "out/target-07.toml").read_text())
    assert abs(miss_deg(target["phase_deg"], 130)) < 30
    assert target["reference"] == ["mastoids"]

    again = [*words, "--seed=2", *settings(runs=40, targets_deg=[0])]
    thetaloop(*again, "--out=default")
    thetaloop(*again, "--out=learnt", *settings(target_file="out/target-07.toml"))
    learnt = Session(tmp_path / "learnt")
    assert set(column(learnt.waited, "target_phase_deg")) == {target["phase_deg"]}
    assert learnt.manifest["calibration"]["signals"][0]["channels"] == target["channels"]
    before = recall(tmp_path / "default")
    after = recall(tmp_path / "learnt")
    print(f"recall: {before:.0%} at the default phase, {after:.0%} at the learnt one")
    assert after > before + 0.2
    other = thetaloop("check", shipped("theta-locked-pairs"), "--subject=08", "--set=target_file=out/target-07.toml")
    assert "learnt from subject 07" in other.stderr


def test_a_personal_lag_is_learnt_used_and_measured_in_one_session_and_beats_40_ms(thetaloop, tmp_path):
    design = settings(blocks=10, numbers=1, synchrony_blocks=0, practice_blocks=0, offsets_deg=[0], calibration_s=15)
    effects = simulated(visual_ms=155, entrainment_effect=2.5)
    words = ["pilot", shipped("alpha-gated-flicker"), "--seed=1", *design, *effects]
    thetaloop(*words, "--out=default")
    assert "and it is used from here on" in thetaloop(*words, "--out=own", "--set=personal_lag=true").stderr
    own = Session(tmp_path / "own")
    measured = read_tsv((tmp_path / "own/entrainment.tsv").read_text())
    (lag_ms,) = set(column([row for row in own.events if row["trial_type"] == "pair"], "sound_lag_ms"))
    assert abs(lag_ms - 105) < 12
    assert lag_ms == pytest.approx(own.manifest["senses"]["estimate_ms"], abs=0.01)
    before = recall(tmp_path / "default")
    after = recall(tmp_path / "own")
    print(f"recall: {before:.0%} at the default lag, {after:.0%} at {lag_ms:.0f} ms")
    assert after > before + 0.1
    assert "all come out the same" in thetaloop("replay", "own").stdout

    strengths = {}
    for name in ("own", "default"):
        thetaloop("analyze", "entrainment", name, "--reject-uv=9999", f"--out={name}-out")
        strengths[name] = column(read_tsv((tmp_path / f"{name}-out/trials.tsv").read_text()), "strength")
    assert strengths["own"].mean() > strengths["default"].mean() + 0.1
    assert len(measured) == 160
    assert np.median(np.abs(column(measured, "strength") - strengths["own"])) < 0.02


def test_a_brain_that_follows_nothing_keeps_the_protocols_lag_and_a_lag_needs_localisers(thetaloop, tmp_path):
    (tmp_path / "p.toml").write_text(LOCALISERS)
    errors = thetaloop("pilot", "p.toml", "--seed=1", "--out=out", *simulated(entrained_uv=0)).stderr
    assert "no personal sound lag, because the visual response is no steadier than chance" in errors
    assert Session(tmp_path / "out").events[-2]["sound_lag_ms"] == "5.00"
    (tmp_path / "p.toml").write_text(LOCALISERS.replace('{ use = "heard" }, ', ""))
    assert "before there are localisers" in thetaloop("check", "p.toml", code=2).stderr


def test_a_resumed_session_keeps_its_lag_and_filters(thetaloop, tmp_path):
    (tmp_path / "p.toml").write_text(LOCALISERS.replace("trials = 11", "trials = 50"))
    thetaloop("pilot", "p.toml", "--seed=1", "--out=whole")
    signals = [x[: 355 * 500].astype(float) for x in Session(tmp_path / "whole").channels().values()]
    write_edf(tmp_path / "a.edf", {f"E{number}": x for number, x in enumerate(signals)}, 500)
    thetaloop("pilot", "p.toml", "--seed=1", "--out=out", "--recording=a.edf")
    thetaloop("resume", "out")
    lag_ms = Session(tmp_path / "out").manifest["senses"]["estimate_ms"]
    assert float(Session(tmp_path / "out/part-2").events[0]["sound_lag_ms"]) == pytest.approx(lag_ms, abs=0.01)
    assert read_tsv((tmp_path / "out/part-2/entrainment.tsv").read_text())


@pytest.mark.live
def test_live_a_brain_from_pylsl_gets_its_own_lag_and_the_console_shows_each_trial(thetaloop, spawn, page, tmp_path):
    brain = spawn(sys.executable, Path(__file__).with_name("following_brain.py"), stdout=subprocess.PIPE)
    brain.stdout.readline()
    prefer(brain.pid)
    protocol = LOCALISERS.replace("duration_s = 3 }", "duration_s = 2.8, marker = 'MARK' }")
    protocol = protocol.replace("MARK", "seen", 1).replace("MARK", "heard").replace("0.5 }", "0.3 }")
    (tmp_path / "p.toml").write_text(protocol.replace('use = "seen"\n', 'use = "seen"\nmarker = "both"\n'))
    run = thetaloop.start_run("p.toml", "--yes", "--flicker-screened", rig=thetaloop.rig())
    address = read_until(run, "Console: ").split()[1]
    read_until(run, "Trial 10 of")
    page.goto(address)
    expect(page.locator("#log")).to_contain_text("This person's sound lag is")
    expect(page.locator("#tiles")).to_contain_text("entrainment, last trial")
    finish(run)
    assert float(Session(tmp_path / "out").events[-2]["sound_lag_ms"]) == pytest.approx(70, abs=10)
    assert np.median(column(read_tsv((tmp_path / "out/entrainment.tsv").read_text()), "strength")) > 0.95
    assert "all come out the same" in thetaloop("replay", "out").stdout
