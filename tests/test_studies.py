"""The six studies, piloted and run live, and what the simulation plants in them."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image
from scipy import signal
from support import (
    PROJECT,
    SOUND_HZ,
    Microphone,
    Session,
    column,
    finish,
    hurried,
    listen_to_markers,
    miss_deg,
    press,
    screenshot,
    settings,
    shipped,
    sound_onsets_s,
    spared,
)

pytestmark = pytest.mark.slow

# A part of each study, its published number of trials, and how many of them are tested later.
STUDIES = {
    "theta-locked-pairs": ("study", 880, range(370, 480)),
    "reset-cue-pairs": ("study", 880, range(370, 480)),
    "alpha-gated-flicker": ("study", 192, [192]),
    "cued-recall": ("study", 128, [128]),
    "word-recognition": ("words", 450, [150]),
    "clip-replay": ("study", 120, [120]),
}


def of_part(rows, part):
    return [row for row in rows if row["part"] == part]


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_pilots_at_full_length_and_joins_study_to_test(thetaloop, tmp_path, study):
    part, count, tested = STUDIES[study]
    # No one can foretell a pace that the participant sets.
    words = [shipped(study), "--seed", 1, *(settings(gaps_s=[2]) if study == "word-recognition" else [])]
    foretold = re.search(r"about ([\d.]+) min", thetaloop("check", *words).stdout)[1]
    thetaloop("pilot", *words, "--out", "out", "--screenshots", "screens")
    session = Session(tmp_path / "out")
    assert session.manifest["ended"] == "completed"
    assert float(session.events[-1]["onset"]) / 60 == pytest.approx(float(foretold), rel=0.15)

    studied = of_part(session.trials, part)
    by_number = {row["trial"]: row for row in session.trials}
    joined = [row for row in studied if row["later_trial"] != "n/a"]
    assert len(studied) == count
    assert len(joined) in tested
    for row in joined:
        later = by_number[row["later_trial"]]
        assert int(later["trial"]) > int(row["trial"])
        assert later["item"] == row["item"]
        assert (later["response"], later["correct"]) == (row["later_response"], row["later_correct"])
    assert 0.45 < column(joined, "later_correct").mean() < 0.75
    closed_loop = study in ("theta-locked-pairs", "alpha-gated-flicker")
    assert len(session.waited) == (count if closed_loop else 0)

    kinds = {(row["part"], row["trial_type"]) for row in session.events if row["trial_type"] != "response"}
    screens = list((tmp_path / "screens").iterdir())
    assert len(screens) == len(kinds)
    assert all(np.asarray(Image.open(path).convert("L")).std() > 0 or "blank" in path.name for path in screens)


def log_odds_between(trials, name, better, worse):
    def log_odds(value):
        share = np.nanmean(column([row for row in trials if row[name] == value], "later_correct"))
        return np.log(share / (1 - share))

    return log_odds(better) - log_odds(worse)


@pytest.mark.parametrize("effect", [0, 1.5])
def test_a_cohorts_memory_depends_on_theta_phase_by_as_much_as_is_set(thetaloop, tmp_path, effect):
    options = ["--participants", 2, "--seed", 1, "--sim", f"theta_effect={effect}", "--sim", "best_phase_deg=180"]
    thetaloop("pilot", hurried(tmp_path, "theta-locked-pairs"), "--out", "out", *options, *settings(runs=50))
    sessions = [Session(tmp_path / "out" / name) for name in ("sub-01", "sub-02")]
    assert [(each.manifest["subject"], each.manifest["seed"]) for each in sessions] == [("01", 1), ("02", 2)]
    trials = [row for each in sessions for row in of_part(each.trials, "study")]
    # Onsets miss their target a little, so the difference is somewhat under twice the effect.
    assert log_odds_between(trials, "target_deg", "180", "0") == pytest.approx(1.7 * effect, abs=0.8)


def test_low_alpha_brings_entrainment_and_entrainment_brings_memory(thetaloop, tmp_path):
    params = settings(controls="['none', 'opposite-power']", numbers=1, localiser_trials=0, synchrony_blocks=0)
    sims = ["--sim", "entrainment_effect=3", "--sim", "alpha_effect=4", "--sim", "entrained_uv=20", "--sim", "memory=0"]
    thetaloop("pilot", shipped("alpha-gated-flicker"), "--seed", 1, "--out", "out", *sims, *params)
    session = Session(tmp_path / "out")
    occipital = session.channels()["O1"]

    def locking_and_benefit(control):
        starts = column([row for row in session.waited if row["control"] == control], "sample").astype(int)
        at_4_hz = np.array([np.fft.rfft(occipital[start + 500 : start + 1500])[8] for start in starts])
        trials = [row for row in of_part(session.trials, "study") if row["control"] == control]
        return np.abs(np.mean(at_4_hz / np.abs(at_4_hz))), log_odds_between(trials, "condition", "0", "180")

    (low_locking, low_benefit), (high_locking, high_benefit) = map(locking_and_benefit, ["none", "opposite-power"])
    assert low_locking > 0.7
    assert high_locking < 0.45
    assert low_benefit > high_benefit + 1.5


def answer_until_done(run, inlet, keys, on_marker):
    while run.poll() is None:
        if marker := inlet.pull_sample(timeout=0.05)[0]:
            on_marker(marker[0])
        press(*keys)
    finish(run)


@pytest.mark.live
def test_picture_pairs_run_live_on_a_labs_own_folder_with_real_keys(thetaloop, amplifier, tmp_path):
    for index in range(10):
        (folder := tmp_path / "pictures" / f"kind {index % 3}").mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (900, 600), (255, 0, 0)).save(folder / f"étui {index}.{'PNG' if index % 2 else 'jpg'}")
    amplifier()
    params = settings(
        pictures="pictures", runs=1, practice_runs=0, calibration_s=5, channels="Fz", reference="recorded"
    )
    run = thetaloop.start_run(shipped("theta-locked-pairs"), "--yes", *params)
    seen = []
    answer_until_done(run, listen_to_markers(), ["space", "f"], lambda _: seen.append(screenshot()[300, 175]))

    session = Session(tmp_path / "out")
    assert len(session.waited) == 5
    assert "state" in {row["release"] for row in session.waited}
    assert [row["response"] for row in of_part(session.trials, "test")] == ["intact"] * 4
    assert len(session.manifest["stimuli"]) == 10
    assert any(np.array_equal(pixel, (54, 54, 54)) for pixel in seen), "pure red, in grey"


@pytest.mark.live
def test_flicker_runs_live_on_an_mp4_and_a_wav_with_real_keys(thetaloop, amplifier, spawn, tmp_path):
    for folder, source, ending in [
        ("films", "testsrc=s=640x360:r=25", "mp4"),
        ("sounds/tones", "sine=700:r=44100", "wav"),
    ]:
        (first := tmp_path / folder / f"0.{ending}").parent.mkdir(parents=True)
        subprocess.run(["ffmpeg", "-v", "error", "-f", "lavfi", "-i", source, "-t", "3", first], check=True)
        for index in range(1, 4):
            shutil.copy(first, first.with_stem(str(index)))
    text = shipped("alpha-gated-flicker").read_text()
    (tmp_path / "short.toml").write_text(text.replace("uniform = [1, 3]", "uniform = [0.8, 1]"))
    params = settings(films="films", sounds="sounds", blocks=1, categories=1, practice_blocks=0, numbers=2)
    params += settings(localiser_trials=0, synchrony_blocks=0, calibration_s=6, alpha_channels="Pz", timeout_s=3)
    amplifier()
    microphone = Microphone(spawn, tmp_path / "sound")
    colours = []
    run = thetaloop.start_run("short.toml", "--yes", "--flicker-screened", *params, rig=thetaloop.rig())

    def look(marker):
        colours.extend(np.ptp(screenshot(), axis=2).max() for _ in range(3) if marker == "10")

    answer_until_done(run, listen_to_markers(), ["space", "f", "2"], look)
    session = Session(tmp_path / "out")
    sound = microphone.stop()
    assert len(session.waited) == 4
    assert session.manifest["timing"]["frames_held_for_loading"] == 0
    assert [row["response"] for row in session.trials if row["part"] in ("study", "test")] == ["2"] * 8
    assert max(colours) > 100

    def offsets_deg(onset_s):
        cycles = sound[round(onset_s * SOUND_HZ) :][: 3 * SOUND_HZ].reshape(12, -1)
        return np.angle(np.fft.rfft(cycles**2)[:, 1], deg=True) + 90

    heard_deg = np.array([offsets_deg(onset_s) for onset_s in sound_onsets_s(sound)[:4]])
    misses = np.abs(miss_deg(heard_deg, column(session.waited, "condition")[:, None]))
    assert misses[spared(session.waited, "sound_dropout", "late_sound", share=0.5)].max() < 5
    hz, power = signal.welch(sound, SOUND_HZ, nperseg=SOUND_HZ)
    assert hz[power.argmax()] == 700


def test_the_tutorials_experiment_pilots_as_its_page_says(thetaloop, tmp_path):
    folder = PROJECT / "docs/tutorial"
    page = (PROJECT / "docs/tutorial.md").read_text()
    snippets = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert snippets
    assert all(snippet in (folder / "translations.toml").read_text() for snippet in snippets)
    thetaloop("pilot", folder / "translations.toml", "--subject", 1, "--seed", 1, "--out", "out")
    studied = of_part(Session(tmp_path / "out").trials, "study")
    assert sorted(row["target_deg"] for row in studied) == ["0"] * 6 + ["180"] * 6
    assert "écureuil" in {row["french"] for row in studied}
    assert {row["later_correct"] for row in studied} <= {"0", "1"}
