"""Other programs' tables of results: each gives the rates that pandas finds, or a refusal whose advice works."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import scalp, write_edf

RATES = ["trials", "accuracy", "response_time", "hit_rate", "false_alarm_rate", "d_prime"]


def recognition(unanswered=0.15):
    """Three people's old/new test. Where no answer was given, there is no response and no time."""
    rng = np.random.default_rng(5)
    count = 120
    answer = np.tile(["old", "new"], count // 2)
    response = np.where(rng.random(count) < 0.75, answer, np.roll(answer, 1))
    is_answered = rng.random(count) >= unanswered
    return pd.DataFrame(
        {
            "subject": np.repeat(["ada", "bo", "cy"], count // 3),
            "condition": np.tile(["peak", "peak", "trough", "trough"], count // 4),
            "answer": answer,
            "response": pd.Series(response).where(is_answered),
            "correct": (is_answered & (response == answer)).astype(int),
            "response_time": pd.Series(rng.gamma(8, 0.11, count).round(3)).where(is_answered),
        }
    )


def pandas_rates(trials):
    people = trials.groupby("subject")
    said_old = (trials.response == "old").groupby([trials.subject, trials.answer]).mean().unstack()
    edge = 0.5 / (people.size().iloc[0] / 2)
    z = stats.norm.ppf(said_old[["old", "new"]].clip(edge, 1 - edge))
    times_s = trials[trials.correct == 1].groupby("subject").response_time.mean()
    return np.column_stack([people.size(), people.correct.mean(), times_s, said_old.old, said_old.new, z @ [1, -1]])


class Analyst:
    def __init__(self, thetaloop):
        self.thetaloop = thetaloop
        self.runs = 0

    def __call__(self, trials, *flags, name="behaviour", code=0):
        """Gives what was said. `trials` is a table, or the names of files."""
        self.runs += 1
        self.out = self.thetaloop.folder / f"out-{self.runs}"
        if isinstance(trials, pd.DataFrame):
            trials.to_csv(self.thetaloop.folder / "t.csv", index=False)
            trials = ["t.csv"]
        return self.thetaloop("analyze", name, *trials, *flags, "--out", self.out, code=code).stderr

    def table(self, name):
        return pd.read_csv(self.out / f"{name}.tsv", sep="\t")

    def assert_rates_of(self, trials):
        assert self.table("participants")[RATES].to_numpy() == pytest.approx(pandas_rates(trials), abs=1e-4)
        shares = trials.groupby(["subject", "condition"]).correct.mean()
        assert self.table("conditions").hit_fraction.to_numpy() == pytest.approx(shares.to_numpy(), abs=1e-5)


@pytest.fixture
def analyse(thetaloop):
    return Analyst(thetaloop)


def advised_flags(said):
    return shlex.split(re.search(r"^help: .*?(--.*)", said, re.MULTILINE)[1])


def test_a_clean_table_gives_pandas_rates_and_no_note(analyse):
    assert "note" not in analyse(recognition())
    analyse.assert_rates_of(recognition())


@pytest.mark.parametrize("word", ["timeout", "None", "NO RESPONSE", "too_slow", "[]", "-", "zu langsam", "-99"])
@pytest.mark.parametrize("keys", [{}, {"old": "f", "new": "j"}], ids=["words", "keys"])
def test_no_answer_is_neither_a_hit_nor_a_false_alarm(analyse, word, keys):
    trials = recognition()
    said = analyse(trials.assign(response=trials.response.replace(keys).fillna(word)))
    analyse.assert_rates_of(trials)
    assert f'"{word.lower()}" is read as no answer' in said


@pytest.mark.parametrize("score", ["", "timeout"])
def test_a_timeout_that_was_not_scored_counts_as_wrong(analyse, score):
    trials = recognition()
    correct = trials.correct.astype(str).where(trials.response.notna(), score)
    written = trials.assign(correct=correct, response=trials.response.fillna("timeout"))
    assert "count as wrong" in analyse(written.fillna({"response_time": -1}))
    analyse.assert_rates_of(trials)


def test_a_response_that_fits_no_category_is_refused_until_a_flag_gives_its_meaning(analyse):
    trials = recognition()
    written = trials.assign(response=trials.response.fillna("pass"), response_time=trials.response_time.fillna(3))
    said = analyse(written, code=2)
    assert f'"pass", in row {trials.response.isna().argmax() + 2} of t.csv' in said
    assert "--no-answer pass" in said
    analyse(written, "--no-answer", "pass")
    analyse.assert_rates_of(trials)
    analyse(written, "--studied", "pass")
    analyse.assert_rates_of(trials.fillna({"response": "old"}))


@pytest.mark.parametrize(
    ("answers", "responses", "flags"),
    [
        ({"new": "lure"}, {}, ["--foils", "lure"]),
        ({"new": "Foil", "old": "Target"}, {}, ["--foils", "foil"]),
        ({"new": "lure"}, {"old": "yes", "new": "no"}, ["--foils", "lure"]),
        ({"new": "distractor"}, {"new": "neu"}, ["--foils", "distractor"]),
        ({"old": "1", "new": "0"}, {"old": "1.0", "new": "0.0"}, ["--foils", "0"]),
        ({"old": "f", "new": "j"}, {"old": "F", "new": "j"}, ["--foils", "j"]),
        ({}, {"old": "recollect"}, []),
    ],
)
def test_foils_and_responses_may_have_other_names(analyse, answers, responses, flags):
    trials = recognition()
    analyse(trials.replace({"answer": answers, "response": responses}), *flags)
    analyse.assert_rates_of(trials)


def test_keys_may_mean_the_opposite_for_another_participant(analyse):
    trials = recognition()
    is_left = (trials.response == "old") == (trials.subject == "bo")
    analyse(trials.assign(response=is_left.map({True: "f", False: "j"}).where(trials.response.notna())))
    analyse.assert_rates_of(trials)


def test_foils_that_no_flag_names_are_never_counted_as_studied(analyse):
    trials = recognition()
    assert "add --foils lure" in analyse(trials.replace({"answer": {"new": "lure"}}))
    assert analyse.table("participants").hit_rate.isna().all()
    mixed = trials.assign(answer=trials.answer.mask((trials.answer == "new") & (trials.condition == "peak"), "filler"))
    assert "--foils new,recombined,filler" in analyse(mixed, code=2)
    assert 'the answer "new"' in analyse(mixed, "--foils", "filler", code=2)
    analyse(mixed, "--foils", "new,filler")
    analyse.assert_rates_of(trials)


def test_scores_that_contradict_their_responses_are_named(analyse):
    trials = recognition(unanswered=0)
    trials.loc[[44, 45], "correct"] = 1 - trials.correct
    said = analyse(trials)
    assert "for bo, `correct` disagrees" in said
    assert "row 46 of t.csv" in said


@pytest.mark.parametrize("name", ["participant", "Participant ID", "subject_nr", "Subj", "PID", "id"])
def test_the_participant_is_found_under_other_names(analyse, name):
    assert "is read as `subject`" in analyse(recognition().rename(columns={"subject": name}))
    analyse.assert_rates_of(recognition())


def test_participants_are_never_pooled_or_split_without_a_word(analyse):
    trials = recognition()
    renamed = trials.rename(columns={"subject": "Who"}).assign(id=range(len(trials)))
    assert "--column subject=NAME" in analyse(renamed)
    assert list(analyse.table("participants").subject) == ["t"]
    analyse(renamed, "--column", "subject=Who")
    analyse.assert_rates_of(trials)

    two = trials.rename(columns={"subject": "participant"}).assign(subject_nr=1)
    assert "--column subject=participant" in analyse(two, code=2)
    merged_cells = trials.assign(subject=trials.subject.mask(trials.subject.duplicated()))
    assert "row 3 of t.csv names no participant" in analyse(merged_cells, code=2)
    trials.loc[7, "subject"] = "aad"
    assert '"aad" has far fewer rows' in analyse(trials)


def test_letter_case_and_stray_characters_do_not_make_new_values(analyse):
    trials = recognition()
    written = trials.astype({"correct": object})
    for column in ["subject", "condition", "answer", "response"]:
        for first, respell in enumerate([str.upper, " {}\u00a0".format, "{}.".format, "{}\u200b".format]):
            written.loc[first::11, column] = written[column][first::11].map(respell, na_action="ignore")
    for first, words in enumerate([["FALSE", "True"], ["0,0", "1,0"], ["incorrect", "Correct"]]):
        written.loc[first::3, "correct"] = trials.correct[first::3].map(dict(enumerate(words)))
    assert '"PEAK" is read as "peak"' in analyse(written)
    analyse.assert_rates_of(trials)
    analyse(written, "--where", "condition=Peak")
    assert list(analyse.table("participants").trials) == [20, 20, 20]


def test_short_codes_that_differ_in_case_and_a_condition_called_none_stay_conditions(analyse):
    trials = recognition()
    assert "kept apart" in analyse(trials.replace({"peak": "AB", "trough": "Ab"}))
    analyse.assert_rates_of(trials)
    analyse(trials.replace({"peak": "none"}))
    analyse.assert_rates_of(trials)


@pytest.mark.parametrize("per_second", [1e3, 1e6])
def test_other_units_of_time_are_refused_with_the_flag_that_reads_them(analyse, per_second):
    trials = recognition()
    written = trials.assign(response_time=(trials.response_time * per_second).round())
    flags = advised_flags(analyse(written, code=2))
    analyse(written, *flags)
    analyse.assert_rates_of(trials)
    assert advised_flags(analyse(written, name="oscore", code=2)) == flags
    analyse(written, *flags, "--surrogates", 19, name="oscore")
    found = analyse.table("oscore")
    analyse(trials, "--surrogates", 19, name="oscore")
    assert found.equals(analyse.table("oscore"))


def test_a_unit_is_taken_from_a_columns_name_and_doubtful_times_are_named(analyse, tmp_path):
    trials = recognition()
    in_ms = trials.assign(response_time=(trials.response_time * 1000).round())
    analyse(in_ms.rename(columns={"response_time": "RT (ms)"}), "--column", "response_time=RT (ms)")
    analyse.assert_rates_of(trials)

    grouped = in_ms.assign(response_time=in_ms.response_time.map("{:,.0f}".format, na_action="ignore"))
    assert "thousands" in analyse(grouped, "--time-unit", "ms", code=2)
    assert "--time-unit s" in analyse(trials, "--time-unit", "ms", code=2)
    trials.to_csv(tmp_path / "s.csv", index=False)
    in_ms[:8].to_csv(tmp_path / "ms.csv", index=False)
    assert "of ms.csv" in analyse(["s.csv", "ms.csv"], code=2)
    trials.loc[3, "response_time"] = 9999
    assert "9999 in row 5" in analyse(trials)


def test_columns_of_no_known_program_are_refused_with_the_flags_that_read_them(analyse):
    trials = recognition()
    theirs = ["participant", "condition", "corrAns", "Key", "Accuracy", "RT"]
    written = trials.assign(response=trials.response.map({"old": "f", "new": "j"}).fillna("None"))
    written = written.set_axis(theirs, axis=1)
    analyse(written, *advised_flags(analyse(written, code=2)))
    analyse.assert_rates_of(trials)
    assert "--column answer=corrans" in analyse(written, "--column", "correct=Accuracy")
    assert "did you mean `accuracy`" in analyse(written, "--column", "correct=acuracy", code=2)


def as_psychopy(own, path):
    """Instructions and practice have rows and keyboards of their own."""
    before = {"key_instr.keys": ["space", None, None], "key_instr.rt": [9.1, None, None]}
    before |= {"key_prac.corr": [None, 1, 0], "key_prac.rt": [None, 0.7, 0.8], "practice.thisN": [None, 0, 1]}
    names = {"answer": "corrAns", "response": "key_resp.keys", "correct": "key_resp.corr"}
    trials = own.fillna({"response": "None"}).rename(columns=names | {"response_time": "key_resp.rt"})
    rows = pd.concat([pd.DataFrame(before), trials.drop(columns="subject")])
    rows = rows.assign(participant=own.subject.iloc[0], psychopyVersion="2024.2.4", **{"": None})
    rows.to_csv(path.with_suffix(".csv"), index=False, encoding="utf-8-sig")
    path.with_suffix(".log").write_text("8.1\tEXP\tCreated window")


def as_opensesame(own, path):
    """A timeout has the deadline for its time, and `acc` is a running mean."""
    trials = own.assign(response_time=(1000 * own.response_time).fillna(3000), practice="no").fillna("None")
    rows = pd.concat([trials[:4].assign(practice="yes", correct=0), trials])
    rows = rows.rename(columns={"subject": "subject_nr", "answer": "correct_response"})
    rows.assign(acc=75, count_keyboard_response=range(len(rows))).to_csv(path.with_suffix(".csv"), index=False)


def as_jspsych(own, path):
    """Each screen has a row."""
    rows = []
    for trial in own.itertuples():
        rows.append({"rt": "null", "stimulus": '<div style="font-size:60px;">+</div>', "response": "null"})
        has_answer = pd.notna(trial.response)
        rows.append(
            {
                "rt": round(1000 * trial.response_time) if has_answer else "null",
                "response": trial.response if has_answer else "null",
                "correct": str(bool(trial.correct)).lower(),
                "correct_response": trial.answer,
                "condition": trial.condition,
            }
        )
    table = pd.DataFrame(rows).assign(trial_type="html-keyboard-response", subject_id=own.subject.iloc[0])
    table.assign(trial_index=table.index, time_elapsed=900 * table.index).to_csv(path.with_suffix(".csv"), quoting=1)


def eprime_rows(own):
    times_ms = (1000 * own.response_time).fillna(0).round().astype(int)
    columns = {"Condition": own.condition, "Probe.ACC": own.correct, "Probe.CRESP": own.answer}
    return pd.DataFrame(columns | {"Probe.RESP": own.response.fillna(""), "Probe.RT": times_ms})


def as_eprime_export(own, path):
    """Its first line names the source, and what was logged once is on every row."""
    once = {"ExperimentName": "Memory", "Subject": own.subject.iloc[0], "Session": 1, "Bye.ACC": 0, "Bye.RT": 811}
    text = eprime_rows(own).assign(**once).to_csv(sep="\t", index=False, lineterminator="\r\n")
    path.with_suffix(".txt").write_text("Memory-1-1.edat3\r\n" + text, encoding="utf-16", newline="")


def as_eprime_log(own, path):
    """A block's frame follows those of its trials."""

    def frame(level, values):
        lines = [f"Level: {level}", "*** LogFrame Start ***", *(f"{key}: {it}" for key, it in values.items())]
        return ["\t" * (level - 1) + line for line in [*lines, "*** LogFrame End ***"]]

    lines = ["*** Header Start ***", "LevelName: Session", f"Subject: {own.subject.iloc[0]}", "*** Header End ***"]
    for condition, block in eprime_rows(own).groupby("Condition"):
        for values in block.drop(columns="Condition").to_dict("records"):
            lines += frame(3, {"Procedure": "TrialProc"} | values)
        lines += frame(2, {"Procedure": "BlockProc", "Condition": condition})
    lines += frame(1, {"SessionTime": "10:46:22"})
    path.with_suffix(".txt").write_text("\r\n".join(lines), encoding="utf-16", newline="")


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (as_psychopy, "PsychoPy, so it is read with --column correct=key_resp.corr"),
        (as_opensesame, "OpenSesame, so it is read with --column answer=correct_response"),
        (as_jspsych, "jsPsych, so it is read with --column response_time=rt"),
        (as_eprime_export, "E-Prime, so it is read with --column correct=probe.acc"),
        (as_eprime_log, "E-Prime, so it is read with --column correct=probe.acc"),
    ],
)
def test_a_folder_of_a_known_programs_files_needs_no_flag_and_its_mapping_is_printed(analyse, tmp_path, write, words):
    trials = recognition()
    (tmp_path / "data").mkdir()
    for subject, own in trials.groupby("subject"):
        write(own, tmp_path / "data" / subject)
    assert analyse(["data"]).count(words) == 1
    analyse.assert_rates_of(trials)


def test_a_flag_chooses_another_keyboard_and_times_that_were_converted_stay(analyse, tmp_path):
    own = recognition().query("subject == 'ada'")
    as_psychopy(own, tmp_path / "ada")
    assert "--column correct=key_prac.corr" in analyse(["ada.csv"])
    analyse(["ada.csv"], "--column", "correct=key_prac.corr", "--where", "part=practice")
    assert list(analyse.table("participants").response_time) == [0.7]
    analyse(own.assign(subject_parity="odd"))
    analyse.assert_rates_of(own)


def test_rows_for_trials_that_never_ran_are_left_out_with_a_note(analyse, tmp_path):
    trials = recognition()
    unrun = pd.DataFrame({"minutes": [40, 40]})
    pd.concat([unrun, trials.assign(minutes=40)]).to_csv(tmp_path / "t.csv.gz", index=False)
    assert "little else are left out: 2, from row 2" in analyse(["t.csv.gz"])
    analyse.assert_rates_of(trials)


def test_lags_and_onsets_in_milliseconds_are_refused_with_the_flag_that_reads_them(analyse, tmp_path):
    rng = np.random.default_rng(0)
    trials = pd.DataFrame({"onset": 4 + 3 * np.arange(36), "lag_s": rng.integers(0, 500, 36) / 1000})
    trials["correct"] = np.arange(36) % 2
    in_ms = trials.assign(onset=1000 * trials.onset, lag_s=(1000 * trials.lag_s).round())
    analyse(trials, "--surrogates", 19, name="cue-lag")
    clean = analyse.table("hit_rates")
    analyse(in_ms, *advised_flags(analyse(in_ms, name="cue-lag", code=2)), "--surrogates", 19, name="cue-lag")
    assert analyse.table("hit_rates").equals(clean)

    write_edf(tmp_path / "t.edf", scalp())
    words = ["t.edf", "--surrogates", 19, "--frequencies-hz=4-7"]
    flags = advised_flags(analyse(words, name="phase", code=2))
    analyse(words, *flags, name="phase")
    found = analyse.table("trials")
    trials.to_csv(tmp_path / "t.csv", index=False)
    analyse(words, name="phase")
    assert found.equals(analyse.table("trials"))


@pytest.mark.parametrize("sessions_in", ["files", "session", "Day"])
def test_cue_lag_finds_no_rhythm_in_a_difference_between_sessions(analyse, tmp_path, sessions_in):
    """The good day has the lags at the crests of a 6 Hz wave. Within a day, the lag does nothing."""
    rng = np.random.default_rng(1)
    lags_s = rng.uniform(0, 0.5, 600).round(3)
    is_good_day = np.cos(2 * np.pi * 6 * lags_s) > 0
    correct = rng.random(600) < np.where(is_good_day, 0.9, 0.3)
    trials = pd.DataFrame({"subject": "a", "lag_s": lags_s, "correct": correct})
    analyse(trials, "--surrogates", 499, name="cue-lag")
    assert analyse.table("tests").p[0] < 0.01
    if sessions_in == "files":
        trials[is_good_day].to_csv(tmp_path / "good.csv", index=False)
        trials[~is_good_day].to_csv(tmp_path / "bad.csv", index=False)
        analyse(["good.csv", "bad.csv"], "--surrogates", 499, name="cue-lag")
    else:
        analyse(trials.assign(**{sessions_in: 1 + is_good_day}), "--surrogates", 499, name="cue-lag")
    assert analyse.table("tests").p[0] > 0.05
