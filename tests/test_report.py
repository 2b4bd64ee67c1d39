"""report.html, read in a real browser and checked against SciPy."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy import stats
from support import PROJECT, Session, column, miss_deg, scalp, settings, shipped, true_phase_deg, write_edf

pytestmark = pytest.mark.slow

PAIRS = """
format = 1
name = "<script>document.title = 'run'</script>"
calibration_s = 20
refit_s = 0
signals.theta = { channels = "Fz", band_hz = [4, 7] }
lists.words.rows = [ROWS]

[[parts]]
name = "study"
trials = "words"
vary = { target = [0, 180] }
sham_fraction = 0.25
steps = [
  { show = "fixation", duration_s = 0.5 },
  { wait_for = { signal = "theta", phase_deg = "$target" }, timeout_s = 3 },
  { show = { text = "$item" }, duration_s = 0.3 },
]

[[parts]]
name = "test"
trials = "words"
steps = [{ show = { text = "$item" }, respond = { keys = ["f", "j"], correct = "f" } }]
""".replace("ROWS", ", ".join(f'{{ item = "=w{n}", kind = "{["<b>x</b>", "y"][n % 2]}" }}' for n in range(60)))


def rows_of(page, heading):
    section = page.locator("section", has=page.get_by_role("heading", name=heading))
    return [row.split("\t") for row in section.locator("tbody tr").all_inner_texts()]


def numbers(text):
    return [float(number) for number in re.findall(r"[-+]?\d+\.?\d*", text)]


def test_a_pilots_report_agrees_with_scipy_keeps_text_as_text_and_prints(thetaloop, page, tmp_path):
    channels = scalp(seconds=400)
    (tmp_path / "p.toml").write_text(PAIRS)
    thetaloop("pilot", "p.toml", "--recording", write_edf(tmp_path / "a.edf", channels), "--seed", 3, "--out", "out")
    session = Session(tmp_path / "out")
    report = tmp_path / "out/report.html"
    page.goto(report.as_uri())
    assert page.title() == "<script>document.title = 'run'</script>"
    assert page.locator("script, td b").count() == 0
    assert page.locator("main > div").first.inner_text().startswith("Good")
    headings = page.locator("h2").all_inner_texts()
    assert [heading.split()[0] for heading in headings] == [
        "Phase",
        "Waits",
        "Timing",
        "Latency",
        "Signal",
        "Faults",
        "Memory",
        "Methods",
    ]

    for sham, (name, count, error, bias, locking, spread, _) in zip("01", rows_of(page, "Phase"), strict=True):
        own = [row for row in session.waited if row["sham"] == sham]
        misses = miss_deg(true_phase_deg(channels["Fz"], 250, column(own, "onset")), column(own, "target_phase_deg"))
        assert ("sham" in name, int(count)) == (sham == "1", len(own))
        expected = [np.abs(misses).mean(), stats.circmean(misses, 180, -180)]
        assert numbers(error + bias) == pytest.approx(expected, abs=1.5)
        assert float(locking) == pytest.approx(1 - stats.circvar(misses, 180, -180), abs=0.02)
        assert numbers(spread) == pytest.approx([stats.circstd(misses, 180, -180)], abs=2)

    memory = {(row[0], row[2]): row[3:] for row in rows_of(page, "Memory")}
    assert ("study", "kind = <b>x</b>") in memory
    for target in ("0", "180"):
        later = column(
            [row for row in session.trials if (row["target"], row["sham"]) == (target, "0")], "later_correct"
        )
        interval = stats.binomtest(int(later.sum()), len(later)).proportion_ci(method="wilson")
        expected = [later.sum(), len(later), *(round(100 * share) for share in (later.mean(), *interval))]
        assert numbers(" ".join(memory["study", f"target = {target}"])) == expected
    methods = page.locator("section").last.inner_text()
    assert all(fact in methods for fact in ["seed 3", "250 Hz", "4–7 Hz at Fz", "0° and 180°", "20 s of rest", "3 s"])
    assert session.trials[0]["item"] == "'=w0"
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf())) <= 4

    written = report.read_bytes()
    report.unlink()
    assert "Verdict: Good" in thetaloop("report", "out").stdout
    assert report.read_bytes() == written


def test_the_verdict_owns_up_to_a_wrong_delay_an_outage_and_an_early_end(thetaloop, page, tmp_path):
    (tmp_path / "rig.toml").write_text("format = 1\nsensors.photodiode = 'Light'")
    flaws = ["--sim-rig=display_ms=45", "--sim-rig=outage_s=9", "--sim-rig=outage_at_min=1"]
    (tmp_path / "p.toml").write_text(PAIRS)
    recording = write_edf(tmp_path / "a.edf", scalp(seconds=120))
    output = thetaloop("pilot", "p.toml", "--recording", recording, "--out", "out", "--rig", "rig.toml", *flaws).stdout
    assert "Verdict: Poor" in output
    page.goto((tmp_path / "out/report.html").as_uri())
    worrying = " ".join(page.locator(".verdict b").all_inner_texts())
    assert re.search(r"measured onsets \+4[45]\.\d ms", worrying)
    assert "The recording ended" in worrying
    assert "No samples are coming" in str(rows_of(page, "Faults"))

    header, *rows = (incidents := tmp_path / "out/incidents.tsv").read_text().splitlines(keepends=True)
    flapping = "\t".join("focus_lost" if name == "kind" else "1" for name in header.split()) + "\n"
    incidents.write_text(header + flapping * 100 + "".join(rows))
    thetaloop("report", "out")
    page.reload()
    assert all(words in str(rows_of(page, "Faults")) for words in ("No samples are coming", "85 more"))


@pytest.mark.parametrize(("seconds", "verdict"), [(23, "Too short to judge"), (70, "Check before use")])
def test_a_recording_that_runs_out_does_not_make_a_session_poor(thetaloop, tmp_path, seconds, verdict):
    recording = write_edf(tmp_path / "a.edf", scalp(seconds=seconds))
    options = ["--recording", recording, "--seed", 1, *settings(trials=200, calibration_s=20)]
    assert f"Verdict: {verdict}. " in thetaloop("pilot", shipped("phase-check"), "--out", "out", *options).stdout


def test_the_summary_and_the_report_count_the_same_trials_and_flags(thetaloop, page, tmp_path):
    steps = "steps = [{ show = 'fixation', duration_s = 0.5 }]"
    parts = f"{{ name = 'a', trials = 3, {steps} }}, {{ name = 'b', trials = 99, max_duration_s = 9.8, {steps} }}"
    (tmp_path / "p.toml").write_text(f"format = 1\nname = 'p'\nparts = [{parts}]")
    output = thetaloop("pilot", "p.toml", "--out", "out", "--seed", 1, "--sim-rig=dropped_percent=3").stdout
    session = Session(tmp_path / "out")
    done = len(session.trials)
    flagged = sum(row["flags"] != "n/a" for row in session.trials)
    assert 20 < done < 25
    assert 0 < flagged < done
    assert session.manifest["summary"]["trials_done"] == done
    assert f"Trials: {done} of {done} ({done - 3} in parts that end on the clock)" in output
    page.goto((tmp_path / "out/report.html").as_uri())
    verdict = page.locator(".verdict").inner_text()
    assert f"{done} of {done} trials were done" in verdict
    assert (
        re.findall(r"Flagged trials: (\d+)", output)[0]
        == re.search(r"Flagged trials: (\d+)", verdict)[1]
        == str(flagged)
    )


def test_a_demo_is_judged_by_its_loop_and_not_by_the_desktop_that_it_ran_on(thetaloop, tmp_path):
    thetaloop("pilot", shipped("demo"), "--out", "out", "--seed", 1, "--sim-rig=dropped_percent=5")
    path = tmp_path / "out/session.json"
    for mode, is_good in [("run", False), ("demo", True)]:
        path.write_text(json.dumps(json.loads(path.read_text()) | {"mode": mode}))
        assert ("Verdict: Good" in thetaloop("report", "out").stdout) == is_good


def test_low_alpha_is_reported_against_its_threshold(thetaloop, page, tmp_path):
    thetaloop("pilot", shipped("alpha-check"), "--out", "out", *settings(trials=30, calibration_s=20))
    page.goto((tmp_path / "out/report.html").as_uri())
    caption = page.locator("figcaption", has_text="Waiting for low alpha").inner_text()
    percentiles = column(Session(tmp_path / "out").waited, "power_percentile")
    assert numbers(caption)[0] == pytest.approx(np.nanmean(percentiles), abs=0.5)


def test_a_cohorts_power_is_that_of_the_noncentral_t(thetaloop, page, tmp_path):
    (tmp_path / "p.toml").write_text(PAIRS)
    said = thetaloop("pilot", "p.toml", "--participants", 8, "--seed", 1, "--sim=theta_effect=0.3", "--out", "out")

    def difference(folder):
        trials = [row for row in Session(folder).trials if row["sham"] == "0"]
        shares = [column([row for row in trials if row["target"] == at], "later_correct").mean() for at in ("0", "180")]
        return shares[0] - shares[1]

    differences = np.array([difference(folder) for folder in (tmp_path / "out").glob("sub-*")])
    effect = differences.mean() / differences.std(ddof=1)
    sizes = np.array([12, 16, 24, 32, 48, 96])
    limit = stats.t.ppf(0.975, sizes - 1)
    power = sum(stats.nct.sf(limit, sizes - 1, side * effect * np.sqrt(sizes)) for side in (1, -1))
    page.goto((tmp_path / "out/report.html").as_uri())
    (row,) = rows_of(page, "Power against")
    assert numbers(row[2])[0] == pytest.approx(effect, abs=0.006)
    assert len(rows_of(page, re.compile("^Participants"))) == 8
    (planned,) = rows_of(page, "Sample size")
    trials = [
        row for row in Session(tmp_path / "out/sub-01").trials if row["sham"] == "0" and row["later_correct"] != "n/a"
    ]
    assert float(planned[1]) == pytest.approx(100 * np.sqrt(0.24 * 4 / len(trials)), rel=0.05)
    needed = int(planned[5])
    assert f" {needed} for 10 points" in said.stdout
    shift = 10 / float(planned[1]) * np.sqrt(needed)
    assert stats.nct.sf(stats.t.ppf(0.975, needed - 1), needed - 1, shift) == pytest.approx(0.82, abs=0.03)
    assert numbers(" ".join(row[4:])) == pytest.approx(100 * power, abs=1.5)
    assert len(list((tmp_path / "out").glob("sub-*/report.html"))) == 8


def test_the_parts_of_a_stored_session_make_one_report(thetaloop, page, tmp_path):
    shutil.copytree(PROJECT / "tests/sessions/format-1", tmp_path / "out")
    assert "Verdict: Too short to judge. The recording ended" in thetaloop("report", "out").stdout
    write_edf(tmp_path / "rest.edf", scalp(seconds=90))
    thetaloop("resume", "out")
    thetaloop("report", "out")
    page.goto((tmp_path / "out/report.html").as_uri())
    assert "13 of 13 trials were done, in 2 parts" in page.locator(".verdict").inner_text()
    assert "holds no session" in thetaloop("report", "nowhere", code=2).stderr
