"""`analyze`: effects that are planted in pilots, cohorts with none, and other programs' data."""

import mne
import null_cohorts
import numpy as np
import pytest
from scipy import signal, stats
from support import (
    PROJECT,
    Session,
    column,
    hurried,
    miss_deg,
    read_tsv,
    scalp,
    settings,
    shipped,
    simulated,
    write_edf,
)

pytestmark = pytest.mark.slow

FEW = ["--surrogates", 199]


def pilot(thetaloop, protocol, participants, *options):
    thetaloop("pilot", protocol, "--participants", participants, "--seed", 1, "--out", "data", *options)


def assert_columns_are_documented(name, folder):
    sections = dict(part.split("\n", 1) for part in (PROJECT / "docs/results.md").read_text().split("\n## ")[1:])
    shared = sections["Everywhere"].split("\n|")[0]
    lines = (sections[name] + sections["Everywhere"]).splitlines()
    for path in folder.glob("*.tsv"):
        (row,) = [line for line in lines + sections["--learn"].splitlines() if line.startswith(f"| `{path.name}`")]
        if (name, path.name) != ("behaviour", "trials.tsv"):
            assert not [key for key in read_tsv(path.read_text())[0] if f"`{key}`" not in shared + row], path.name


def analyze(thetaloop, name, *words, out="out"):
    """Gives each test's estimate and p, and a reader of the other tables."""
    thetaloop("analyze", name, *words, "--out", out)
    assert_columns_are_documented(name, thetaloop.folder / out)

    def table(file, **wanted):
        rows = read_tsv((thetaloop.folder / out / f"{file}.tsv").read_text())
        return [row for row in rows if wanted.items() <= row.items()]

    tests = {}
    if (thetaloop.folder / out / "tests.tsv").exists():
        for row in table("tests"):
            tests[row["test"]] = (column([row], "estimate")[0], column([row], "p")[0])
    return tests, table


def test_behaviour_and_phase_find_the_planted_phase(thetaloop, page, tmp_path):
    design = settings(runs=30, targets_deg=[30, 120, 210, 300], calibration_s=15, timeout_s=0.5)
    pilot(thetaloop, shipped("theta-locked-pairs"), 6, *design, *simulated(theta_effect=2, best_phase_deg=120))
    tests, table = analyze(thetaloop, "behaviour", "data", out="behaviour")
    assert tests["study:later_correct:target_deg"][1] < 0.01
    shares = {at: column(table("conditions", level=at), "hit_fraction").mean() for at in ("30", "120", "210", "300")}
    assert max(shares, key=shares.get) == "120"
    assert min(shares, key=shares.get) == "300"
    probes = [row for row in Session(tmp_path / "data/sub-02").trials if row["part"] == "test"]
    rates = [
        np.mean([it["response"] == "intact" for it in probes if it["answer"] == was])
        for was in ("intact", "recombined")
    ]
    (own,) = table("participants", subject="02")
    assert [float(own[name]) for name in ("hit_rate", "false_alarm_rate", "d_prime")] == pytest.approx(
        [*rates, stats.norm.ppf(rates[0]) - stats.norm.ppf(rates[1])], abs=1e-4
    )
    assert own["meets_criteria"] == str(int(0.35 <= rates[0] <= 0.8 and rates[1] < 0.15))
    right = sum(row["correct"] == "1" for row in probes)
    commonest = np.mean([it["answer"] == "intact" for it in probes])
    assert float(own["p_chance"]) == pytest.approx(stats.binom.sf(right - 1, len(probes), commonest), rel=1e-4)

    tests, table = analyze(thetaloop, "phase", "data", *FEW, "--frequencies-hz=3-10", "--baseline-s=-2,-1")
    assert all(tests[f"{kind}:{name}"][1] < 0.01 for kind in ("causal", "zero_phase") for name in ("pos", "pcm"))
    peak = min(table("group", method="causal", measure="pcm"), key=lambda row: float(row["mean"]))
    assert 5 <= float(peak["frequency_hz"]) <= 6
    assert float(peak["time_s"]) > -0.2
    assert float(peak["q"]) < 0.05
    hits_deg = stats.circmean(column(table("trials", method="causal", hit="1"), "phase_deg"), 360)
    assert abs(miss_deg(hits_deg, 120)) < 20
    assert 4.5 < np.nanmedian(column(table("participants"), "theta_hz")) < 6.5
    page.goto((tmp_path / "out/analysis.html").as_uri())
    assert page.locator("figure svg").count() >= 14
    assert "causal:pos" in page.locator("table").first.inner_text()


def test_phase_maps_of_a_foreign_recording_are_mnes_and_test_phase_is_found_opposite(thetaloop, tmp_path):
    channels = scalp(seconds=300, rate=100)
    rng = np.random.default_rng(0)
    theta = signal.hilbert(signal.sosfiltfilt(signal.butter(2, (4, 7), "band", fs=100, output="sos"), channels["Fz"]))
    starts = 400 + 350 * np.arange(80)
    hits = np.arange(40) % 2 == 0
    onsets = [
        start + np.argmax(side * theta.real[start : start + 40])
        for start, side in zip(starts, np.repeat([1, -1], 40), strict=True)
    ]
    rows = [
        f"{onset / 100};{n % 40};{int(hits[n]) if n < 40 else ''};{'' if n < 40 else 1}"
        for n, onset in enumerate(onsets)
    ]
    (tmp_path / "trials.csv").write_text("Onset;Item;Later correct;Correct\n" + "\n".join(rows).replace(".", ","))
    recording = write_edf(tmp_path / "a.edf", {label: x + 50 * rng.random() for label, x in channels.items()}, 100)
    tests, table = analyze(thetaloop, "phase", recording, "--events", "trials.csv", "--reject-uv", 9999, *FEW)
    assert all(abs(miss_deg(tests[it][0], 180)) < 25 and tests[it][1] < 0.001 for it in tests if "study_test" in it)

    epochs = np.array([[channels["Fz"][onset - 300 : onset + 300]] for onset in onsets[:40]])
    z = mne.time_frequency.tfr_array_morlet(epochs, 100, np.arange(2, 15), 4)[:, 0, :, 250:311:2].reshape(40, -1)
    unit = z / np.abs(z)
    power = np.abs(z) ** 2
    itcs = [np.abs(unit[chosen].mean(axis=0)) for chosen in (hits, ~hits, slice(None))]
    expected = {
        "itc_hits": itcs[0],
        "pos": itcs[0] + itcs[1] - 2 * itcs[2],
        "pcm": np.cos(np.angle(unit[hits])[:, None] - np.angle(unit[~hits])).mean(axis=(0, 1)),
        "power_db": 10 * np.log10(power[hits].mean(axis=0) / power[~hits].mean(axis=0)),
    }
    for name, values in expected.items():
        assert column(table("maps", method="zero_phase"), name) == pytest.approx(values, abs=0.03), name


def test_a_response_that_differs_by_outcome_reaches_back_in_zero_phase_but_not_in_causal_phase(thetaloop, tmp_path):
    x = scalp(seconds=400)["Fz"]
    hits = np.arange(120) % 3 > 0
    for trial, is_hit in enumerate(hits):
        x[1010 + 800 * trial :][:100] += (40 if is_hit else -40) * np.sin(2 * np.pi * np.arange(100) / 50)
    null_cohorts.write_table(tmp_path / "a.tsv", {"sample": 1000 + 800 * np.arange(120), "correct": hits})
    tests, table = analyze(thetaloop, "phase", write_edf(tmp_path / "a.edf", {"Fz": x}), "--window-s=-0.3,0", "--learn")
    assert tests["zero_phase:pos"][1] < 0.01
    assert tests["causal:pos"][1] > 0.05
    assert table("targets")[0]["file"] == "n/a"
    assert not list((tmp_path / "out").glob("*.toml"))


def test_cue_lag_finds_the_planted_rhythm(thetaloop, tmp_path):
    effects = simulated(lag_effect=1.2, rhythm_hz=7, theta_effect=0)
    pilot(thetaloop, hurried(tmp_path, "reset-cue-pairs"), 4, *settings(runs=30), *effects)
    tests, table = analyze(thetaloop, "cue-lag", "data")
    assert tests["rhythm"][0] == 7
    assert tests["rhythm"][1] < 0.01
    (found,) = table("spectrum", frequency_hz="7")
    # The logged lag counts from the end of the cue, which lasts 66 ms.
    assert abs(miss_deg(float(found["phase_deg"]), 360 * 7 * 0.066)) < 30
    assert float(found["q"]) < 0.05


def test_oscore_finds_the_planted_rhythm_in_presses_that_are_not_wrong(thetaloop, tmp_path):
    effects = simulated(response_rhythm=1, rhythm_hz=9, memory=1)
    design = settings(pairs=256, distractor_s=1, variant="direct")
    pilot(thetaloop, hurried(tmp_path, "cued-recall"), 3, *design, *effects)
    tests, table = analyze(thetaloop, "oscore", "data", "--where=part=test", *FEW)
    assert np.abs(column(table("oscore"), "peak_hz") - 9).max() < 1
    assert column(table("oscore"), "z").min() > 1.6
    assert tests["test:oscore"][1] < 0.01
    assert tests["test:phase_correct"][1] < 0.01 < tests["test:phase_wrong"][1]


def test_oscore_of_a_plain_table_leaves_out_guessers_and_gives_scipys_phases(thetaloop, tmp_path):
    rng = np.random.default_rng(2)
    times_s = rng.gamma(6, 0.25, 600).round(3)
    times_s = times_s[2 * rng.random(600) < 1 + np.cos(2 * np.pi * 4 * times_s)][:260]
    columns = {"subject": np.repeat(["=a", "b"], [200, 60]), "response_time": times_s, "correct": np.arange(260) < 225}
    _, table = analyze(thetaloop, "oscore", null_cohorts.write_table(tmp_path / "rt.tsv", columns))
    rhythmic, guesser = table("oscore")
    assert list(rhythmic)[:5] == ["subject", "peak_hz", "oscore", "z", "p"]
    assert rhythmic["subject"] == "'=a"
    peak_hz = float(rhythmic["peak_hz"])
    assert abs(peak_hz - 4) < 0.3
    assert float(rhythmic["p"]) < 0.01
    assert (guesser["included"], guesser["p"]) == ("0", "n/a")

    bins = np.round(1000 * column(table("phases"), "response_time")).astype(int) + 8000
    sos = signal.butter(2, (peak_hz - 0.5, peak_hz + 0.5), "band", fs=1000, output="sos")
    for index, row in list(enumerate(table("phases")))[::20]:
        others = signal.sosfiltfilt(sos, np.bincount(np.delete(bins, index), minlength=20_000).astype(float))
        assert abs(miss_deg(float(row["phase_deg"]), np.angle(signal.hilbert(others)[bins[index]], deg=True))) < 5
    analyze(thetaloop, "oscore", "rt.tsv", out="again")
    assert (tmp_path / "again/oscore.tsv").read_bytes() == (tmp_path / "out/oscore.tsv").read_bytes()


def published_oscore(times_s):
    """The score and its frequency, by way of dense arrays, as ter Wal et al. compute them."""
    counts = np.bincount(np.floor(1000 * times_s + 0.5).astype(int))
    low, high = np.floor(np.quantile(np.flatnonzero(counts), [0.05, 0.95], method="hazen") + 0.5).astype(int)
    kept = counts[low - 1 : high + 2]
    lags = np.correlate(kept, kept, "full")
    fast, slow = (np.convolve(lags, signal.windows.gaussian(8 * sd + 1, sd), "same")[len(kept) - 1 :] for sd in (2, 8))
    slopes = -np.diff(slow) * (len(lags) - 1) / slow[0]
    past_peak = fast[1 + np.argmax((slopes[:-1] <= np.tan(np.radians(10))) & (np.diff(slopes) < 0)) :]
    padded = np.pad(past_peak, (0, 2**14))[: 2**14]
    magnitudes = np.abs(np.fft.rfft(padded * np.hanning(2**14)))[: 2**13] * np.r_[1, np.full(2**13 - 1, 2)]
    hz = np.linspace(0, 500, 2**13)
    searched = np.flatnonzero((hz >= max(0.5, 3000 / len(kept))) & (hz < min(40, 1000 * kept.mean())))
    peaks = searched[signal.find_peaks(magnitudes[searched])[0]]
    peak = peaks[magnitudes[peaks].argmax()]
    return magnitudes[peak] / magnitudes[:-1].mean(), hz[peak]


def test_oscores_are_those_of_the_published_method_for_few_times_and_many(thetaloop, tmp_path):
    rng = np.random.default_rng(3)
    sets = [rng.lognormal(mean, 0.4, count) for mean in (-0.3, 0.7, 2) for count in (90, 150, 260)]
    sets.append(rng.lognormal(0, 0.3, 14))
    subjects = np.repeat(range(len(sets)), [len(times_s) for times_s in sets])
    columns = {"subject": subjects, "response_time": np.concatenate(sets), "correct": np.ones(len(subjects), int)}
    _, table = analyze(thetaloop, "oscore", null_cohorts.write_table(tmp_path / "rt.tsv", columns), "--surrogates", 19)
    scores, peaks_hz = np.transpose([published_oscore(times_s) for times_s in sets])
    assert column(table("oscore"), "oscore") == pytest.approx(scores, rel=1e-3)
    assert column(table("oscore"), "peak_hz") == pytest.approx(peaks_hz, abs=1e-3)
    assert [row["z_method"] for row in table("oscore")] == 9 * ["gamma"] + ["jitter"]


def test_predict_finds_absolute_phase_at_theta_near_the_onset(thetaloop):
    design = settings(count=300, repeated_fraction=0.6, gaps_s=[1.6])
    pilot(thetaloop, shipped("word-recognition"), 3, *design, *simulated(theta_effect=4, evoked_uv=0))
    tests, table = analyze(thetaloop, "predict", "data", "--frequencies-hz=2-12", "--window-s=0,1", "--learn", *FEW)
    assert tests["absolute"][0] > 0.65
    assert tests["absolute"][1] < 0.01
    assert tests["absolute_less_shift"][0] > 0.1
    chosen = table("features", method="absolute", signal="Fz")
    assert np.abs(column(chosen, "frequency_hz") - 5.5).max() <= 1.5
    assert np.median(column(chosen, "time_s")) < 0.3
    assert np.abs(miss_deg(column(table("targets"), "phase_deg"), 0)).max() < 35


def test_entrainment_finds_the_lag_the_benefit_of_synchrony_and_the_low_alpha_before_it(thetaloop, tmp_path):
    design = settings(
        blocks=6, numbers=1, synchrony_blocks=0, practice_blocks=0, localiser_trials=30, closed_loop="false"
    )
    effects = simulated(entrainment_effect=2, visual_ms=100, alpha_effect=2.5)
    pilot(thetaloop, shipped("alpha-gated-flicker"), 6, *design, *effects)
    tests, table = analyze(thetaloop, "entrainment", "data")
    lags_ms = column(table("lags"), "estimate_ms")
    intervals_ms = column(table("lags"), "ci95_half_ms")
    assert abs(lags_ms.mean() - 50) < 8
    assert np.sum(np.abs(lags_ms - 50) < intervals_ms) >= 5
    for name, sign in [("offset_by_memory", 1), ("resorted_recall", 1), ("alpha", -1)]:
        assert sign * tests[name][0] > 0, name
        assert tests[name][1] < 0.05, name
    assert abs(miss_deg(tests["v:0"][0], 14)) < 15
    assert abs(miss_deg(tests["v:180"][0], 194)) < 15

    # Filters from elsewhere may have either sign. By chance, someone's may be unfit to use.
    subject = table("trials")[0]["subject"]
    for sense, sign in [("visual", -3), ("auditory", 1)]:
        lines = [f"{row['channel']}\t{sign * float(row[sense])}\n" for row in table("filters", subject=subject)]
        (tmp_path / sense).write_text("".join(lines))
    files = ["--visual-weights", "visual", "--auditory-weights", "auditory"]
    _, again = analyze(thetaloop, "entrainment", f"data/sub-{subject}", *files, out="again")
    strengths = column(table("trials", subject=subject), "strength")
    assert column(again("trials"), "strength") == pytest.approx(strengths, abs=1e-3)


def test_reinstatement_finds_the_planted_pattern_at_8_hz_and_at_its_time(thetaloop):
    pilot(
        thetaloop,
        shipped("clip-replay"),
        6,
        *settings(words_per_clip=10, new_words=12, distractor_s=1),
        *simulated(pattern_uv=10, memory=2),
    )
    options = ["--min-confidence=1", "--channels=Fz,Cz,Pz,O1,O2", "--frequencies-hz=5-14", "--replay-hz=8,16"]
    tests, table = analyze(thetaloop, "reinstatement", "data", *options)
    assert max(tests[name][1] for name in ("replay:8", "specificity", "power")) < 0.05 < tests["replay:16"][1]
    replay, studied = (table("clusters", test=name)[0] for name in ("replay:8", "specificity"))
    # The window's middle is 1 s into the clip, and the pattern comes back 0.3 to 0.6 s later than it came then.
    assert replay["peak_at"] in ("O1", "O2")
    assert 1.2 <= float(replay["peak_s"]) <= 1.7
    assert studied["peak_at"] in ("7 Hz", "8 Hz", "9 Hz")


@pytest.mark.parametrize("name", null_cohorts.DESIGNS)
def test_with_no_effect_p_values_are_spread_evenly(binary, name):
    by_test = null_cohorts.p_values(name, 40 if name in ("behaviour", "cue-lag") else 10, binary)
    by_test.pop(null_cohorts.AS_PUBLISHED, None)
    for test, ps in by_test.items():
        assert stats.binom.sf(np.sum(np.array(ps) < 0.05) - 1, len(ps), 0.05) > 0.002, (test, ps)
    assert 0.38 < np.mean(np.concatenate(list(by_test.values()))) < 0.68


@pytest.mark.parametrize(
    ("words", "table", "cause"),
    [
        (["oscore"], "subject,rt,correct\n1,0.5,1", "no column `response_time`"),
        (["oscore"], "subject,response_time,correct\n1,512,1", "seconds, not milliseconds"),
        (["oscore"], "subject,response_time,correct\n1,0.5,1\n2,fast,1", 'for 2, `response_time` of trial 1 is "fast"'),
        (["behaviour"], "subject,correct\n1,maybe", "give 1 or 0"),
        (["behaviour", "--where=prat=x"], "part,correct\nx,1", "did you mean `part`"),
        (["behaviour", "t.csv"], "part,correct\nx,1", "is given twice"),
        (["cue-lag"], "lag_s,correct\n0.1,1", "1 trials have an outcome and a lag"),
        (["phase"], "onset,correct\n1,1", "a table alone has no signal"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(thetaloop, tmp_path, words, table, cause):
    (tmp_path / "t.csv").write_text(table)
    assert cause in thetaloop("analyze", *words, "t.csv", "--out", "out", code=2).stderr
    assert not (tmp_path / "out").exists()
