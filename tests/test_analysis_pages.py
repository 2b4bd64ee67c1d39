"""What an analysis reports of its tests, its page, and its figures as files."""

import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import Session, column, hurried, miss_deg, settings, simulated, true_phase_deg

LEVELS = ["<b>in phase", "out of phase by 180°", "out of phase by 90°"]
MM_PER_POINT = 25.4 / 72


def read(path):
    return pd.read_csv(path, sep="\t")


def test_a_test_has_scipys_statistic_effect_size_and_interval_and_the_rest_are_corrected(thetaloop, tmp_path):
    rng = np.random.default_rng(1)
    trials = pd.DataFrame({"subject": np.repeat(range(21, 35), 90), "condition": LEVELS * 420})
    trials["correct"] = rng.random(len(trials)) < np.tile([0.7, 0.55, 0.6], 420)
    trials.to_csv(tmp_path / "t.csv", index=False)
    said = thetaloop("analyze", "behaviour", "t.csv", "--out", "out").stderr
    tests = read(tmp_path / "out/tests.tsv")
    assert list(tests.role) == ["main"] + 3 * ["exploratory"]

    percents = 100 * trials.pivot_table("correct", "subject", "condition").to_numpy()
    centred = percents - percents.mean(axis=1, keepdims=True)
    between = 14 * (centred.mean(axis=0) ** 2).sum()
    f = (between / 2) / (((centred**2).sum() - between) / 26)
    anova = tests.iloc[0]
    expected = [f, 2, 26, between / (centred**2).sum(), stats.f.sf(f, 2, 26)]
    assert list(anova[["statistic", "df", "df_error", "effect_size", "p"]]) == pytest.approx(expected, rel=1e-4)
    assert f"Accuracy depends on condition: F(2, 26) = {f:.2f}" in said
    assert "Simulated" not in said

    differences = percents[:, 0] - percents[:, 1]
    paired = stats.ttest_1samp(differences, 0)
    pair = tests.iloc[1]
    expected = [paired.statistic, 13, paired.pvalue, *paired.confidence_interval(), paired.statistic / np.sqrt(14)]
    assert list(pair[["statistic", "df", "p", "ci_low", "ci_high", "effect_size"]]) == pytest.approx(expected, rel=1e-4)
    for name, share in [("effect_ci_low", 0.975), ("effect_ci_high", 0.025)]:
        exact = optimize.brentq(lambda at, share=share: stats.nct.cdf(paired.statistic, 13, at) - share, -3, 9)
        assert pair[name] == pytest.approx(exact / np.sqrt(14), abs=1e-4)
    assert list(tests.q[1:]) == pytest.approx(stats.false_discovery_control(tests.p[1:]), rel=1e-4)

    figure = tmp_path / "out/figures/all-correct-condition"
    numbers = read(figure.with_suffix(".tsv"))
    assert list(numbers.query("series == 'mean'")["Right answers (%)"]) == pytest.approx(percents.mean(axis=0))
    assert list(numbers.query("series == 'mean'").Condition) == LEVELS
    assert list(numbers.query("series == 'subject 23'")["Right answers (%)"]) == pytest.approx(percents[2])
    assert ET.parse(figure.with_suffix(".svg")).getroot().get("width") == "85mm"

    def poppler(*words):
        return subprocess.check_output([*words[:1], figure.with_suffix(".pdf"), *words[1:]], text=True)

    width_pt = float(poppler("pdfinfo").split("Page size:")[1].split()[0])
    assert width_pt * MM_PER_POINT == pytest.approx(85, abs=0.1)
    assert "Right answers (%)" in poppler("pdftotext", "-")
    fonts = poppler("pdffonts").splitlines()[2:]
    assert {font.split()[-5] for font in fonts} == {"yes"}, "the fonts are not embedded"


def test_a_closed_loop_page_opens_on_its_hypothesis_and_has_the_phases_achieved(thetaloop, page, tmp_path):
    design = settings(runs=16, targets_deg=[0, 180], calibration_s=15, timeout_s=1, sham_fraction=0.3)
    design += settings(channels="Fz", reference="recorded")
    effects = simulated(theta_effect=2, best_phase_deg=0)
    thetaloop(
        "pilot",
        hurried(tmp_path, "theta-locked-pairs"),
        "--participants",
        4,
        "--seed",
        1,
        "--out",
        "data",
        *design,
        *effects,
    )
    thetaloop("analyze", "phase", "data", "--out", "out", "--surrogates", 99, "--frequencies-hz=4-7")

    page.goto((tmp_path / "out/analysis.html").as_uri())
    banner, answer = page.locator(".verdict").all_inner_texts()
    assert banner.startswith("Simulated data.")
    assert answer.startswith("Hits and misses differ in their phase at 4-7 Hz before the event: z = ")
    assert page.locator("h2").all_inner_texts()[0] == "Main hypothesis"
    assert page.locator("figure").first.bounding_box()["y"] < 400
    assert "Neuropsychologia" in page.locator("main").inner_text()
    links = page.locator("figcaption a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert sorted(links) == sorted(f"figures/{path.name}" for path in (tmp_path / "out/figures").iterdir())
    assert "Simulated data" in (tmp_path / "out/figures/causal-pos.svg").read_text()

    best = read(tmp_path / "out/tests.tsv").set_index("test").estimate["causal:best_phase"]
    assert abs(miss_deg(best, 0)) < 30
    session = Session(tmp_path / "data/sub-02")
    fz = session.channels()["Fz"]
    troughs = [row for row in session.waited if (row["sham"], row["target_phase_deg"]) == ("1", "180")]
    phases_deg = true_phase_deg(fz, 500, column(troughs, "sample") / 500)
    (own,) = (
        read(tmp_path / "out/achieved.tsv").query("subject == 2 and sham == 1 and target_phase_deg == 180").itertuples()
    )
    assert own.onsets == len(troughs)
    assert own.plv == pytest.approx(1 - stats.circvar(phases_deg, high=360), abs=0.02)
    assert own.circular_sd_deg == pytest.approx(stats.circstd(phases_deg, high=360), abs=2)
    at_onset = read(tmp_path / "out/figures/shams-theta.tsv").set_axis(["target", "ms", "uv", "low", "high"], axis=1)
    peak_uv, trough_uv = at_onset.query("ms == 0").uv
    assert peak_uv > 4
    assert trough_uv < -4

    said = thetaloop("analyze", "behaviour", "data/sub-01/trials.tsv", "--out", "one").stderr
    assert "Simulated data" in said
    assert "too few data to test" in said
