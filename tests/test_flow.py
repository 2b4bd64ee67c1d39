"""Answers and flow in pilots: the shipped example, criteria, branches, pages and yoking to another session."""

import numpy as np
import pytest
from scipy.io import wavfile
from support import Session, column, scalp, settings, shipped, simulated, write_edf, write_protocol


def pilot(thetaloop, protocol, *options, out="out"):
    thetaloop("pilot", protocol, "--seed", 3, "--out", out, *options)
    assert "all come out the same" in thetaloop("replay", out).stdout
    return Session(thetaloop.folder / out)


def of_part(rows, part):
    return [row for row in rows if row["part"] == part]


def test_the_example_logs_each_kind_of_answer_and_scores_free_recall_by_word(thetaloop):
    session = pilot(thetaloop, shipped("colour-recall"))
    pages = [row["stimulus"] for row in of_part(session.events, "instructions") if row["trial_type"] != "response"]
    assert [page[:12] for page in pages] == ["You will see", "To give a co"]

    (recall,) = of_part(session.trials, "free recall")
    typed = recall["response"].split("|")
    studied = of_part(session.trials, "study")
    assert [row["later_correct"] == "1" for row in studied] == [row["item"] in typed for row in studied]
    assert 0 < int(recall["recalled"]) == sum(row["item"] in typed for row in studied)

    wheels = [row for row in session.events if row["response_error"] != "n/a"]
    errors_deg = (column(wheels, "response") - column(wheels, "hue") + 180) % 360 - 180
    assert np.allclose(column(wheels, "response_error"), errors_deg)
    assert list(column(wheels, "correct")) == list(np.abs(errors_deg) <= 30)
    for trial in of_part(session.trials, "test"):
        assert (trial["confidence_response"] == "n/a") == (trial["place_response"] == "forgotten")
    assert "Answers" in (session.folder / "report.html").read_text()
    thetaloop("export", "out", "--bids", "bids", "--subject", "01")


@pytest.mark.parametrize(
    ("recall_by", "devices"), [("typing", "a keyboard to type on, a mouse"), ("speech", "a mouse, a microphone")]
)
def test_check_names_the_devices_that_the_answers_need(thetaloop, recall_by, devices):
    said = thetaloop("check", shipped("colour-recall"), *settings(recall_by=recall_by)).stdout
    assert f"The participant needs: {devices}\n" in said


def test_the_simulated_participant_speaks_and_each_onset_is_in_the_recording(thetaloop):
    session = pilot(thetaloop, shipped("colour-recall"), *settings(recall_by="speech", recall_s=12))
    (asked,) = [row for row in session.events if row["speech_file"] != "n/a"]
    rate, samples = wavfile.read(session.folder / asked["speech_file"])
    loud = np.flatnonzero(np.abs(samples.astype(float)) > 0.1 * np.abs(samples).max())
    starts_s = loud[np.diff(loud, prepend=-rate) > 0.2 * rate] / rate
    heard_s = column([row for row in session.events if row["response"] == "speech"], "response_time")
    assert len(heard_s) > 1
    assert starts_s == pytest.approx(heard_s, abs=0.02)


def test_a_resumed_session_keeps_its_recordings_of_speech_and_makes_the_rest(thetaloop, tmp_path):
    def recordings(part):
        done = [row for row in part.events if row["speech_file"] != "n/a" and row["status"] == "done"]
        return [(part.folder / row["speech_file"]).read_bytes() for row in done]

    steps = ["{ duration_s = 1 }", "{ show = { text = '?' }, duration_s = 4, respond = { by = 'speech' } }"]
    protocol = write_protocol(tmp_path, steps, trials=8, head="needs_eeg = true")
    write_edf(tmp_path / "r.edf", scalp(seconds=18))
    before = recordings(pilot(thetaloop, protocol, "--recording", "r.edf"))
    write_edf(tmp_path / "r.edf", scalp(seconds=60))
    thetaloop("resume", "out")

    second = Session(tmp_path / "out/part-2")
    assert recordings(Session(tmp_path / "out")) == before
    assert (len(before), len(recordings(second))) == (3, 5)
    asked = [row for row in second.events if row["speech_file"] != "n/a"]
    heard = [row for row in second.events if row["response"] == "speech"]
    for row, answer in zip(asked, heard, strict=True):
        rate, samples = wavfile.read(second.folder / row["speech_file"])
        start_s = np.argmax(np.abs(samples) > 1000) / rate
        assert start_s == pytest.approx(float(answer["response_time"]), abs=0.02)
    assert "all come out the same" in thetaloop("replay", "out").stdout


@pytest.mark.parametrize(("criterion", "passes", "last"), [(0.1, 1, "criterion_met"), (1, 3, "criterion_failed")])
def test_practice_stops_at_its_criterion_or_at_its_cap(thetaloop, tmp_path, criterion, passes, last):
    step = "{ show = 'fixation', respond = { keys = ['f', 'j'], correct = 'f' } }"
    parts = f"{{ name = 'practice', trials = 60, repeat = 3, until_correct = {criterion}, steps = [{step}] }}"
    parts += f", {{ name = 'main', trials = 2, steps = [{step}] }}"
    (tmp_path / "p.toml").write_text(f"format = 1\nname = 'p'\nparts = [{parts}]")
    session = pilot(thetaloop, "p.toml")
    assert [row["part"] for row in session.trials] == ["practice"] * 60 * passes + ["main"] * 2
    assert session.kinds == ["criterion_missed"] * (passes - 1) + [last]


def test_a_step_follows_the_answer_to_the_same_item_in_an_earlier_part(thetaloop, tmp_path):
    (tmp_path / "p.toml").write_text("""
        format = 1
        name = "Restudy"
        lists.all.rows = [{ item = "a" }, { item = "b" }, { item = "c" }, { item = "d" }, { item = "e" }]
        [[parts]]
        name = "study"
        trials = "all"
        steps = [{ show = { text = "$item" }, duration_s = 1 }]
        [[parts]]
        name = "test"
        trials = "all"
        steps = [{ name = "cued", respond = { by = "typing", correct = "$item" } }]
        [[parts]]
        name = "restudy"
        trials = "all"
        shuffle = true
        steps = [{ name = "again", unless = { cued = "correct" }, show = { text = "$item" }, duration_s = 1 }]
    """)
    session = pilot(thetaloop, "p.toml", *simulated(memory=0))
    missed = {row["item"] for row in of_part(session.trials, "test") if row["correct"] == "0"}
    assert 0 < len(missed) < 5
    assert {row["item"] for row in session.events if row["trial_type"] == "again"} == missed


def test_waits_are_yoked_to_another_persons_session(thetaloop, tmp_path):
    def protocol(control, more=""):
        wait = f"{{ wait_for = {{ signal = 'theta', phase_deg = 0 }}, timeout_s = 3, control = '{control}' }}"
        head = f"calibration_s = 10\nsignals.theta = {{ channels = 'Fz', band_hz = [4, 7] }}\n{more}"
        return write_protocol(tmp_path, [wait, "{ show = 'fixation', duration_s = 1 }"], trials=8, head=head)

    lender = pilot(thetaloop, protocol("none"), out="first")
    thetaloop("pilot", protocol("yoked", "yoked_to = 'first'"), "--seed", 4, "--out", "second")
    borrower = Session(tmp_path / "second")
    assert {row["release"] for row in borrower.waited} == {"yoked"}
    assert np.ptp(column(lender.waited, "wait_s")) > 0.2
    assert column(borrower.waited, "wait_s") == pytest.approx(column(lender.waited, "wait_s"), abs=0.01)
    assert "closed-loop session" in thetaloop("check", protocol("yoked", "yoked_to = 'third'"), code=2).stderr


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("{ when = { later = 'correct' }, duration_s = 1 }", "an earlier step that takes an answer"),
        ("{ when = { q = 'correct' }, duration_s = 1 }", "is not scored"),
        ("{ when = { q = 'maybe' }, duration_s = 1 }", "maybe"),
        ("{ respond = { by = 'slider', keys = 'f' } }", "does not go with this way of answering"),
        ("{ respond = { by = 'slider', correct = 101 } }", "100"),
        ("{ respond = { by = 'speech' } }", "duration_s"),
        ("{ duration_s = 1, respond = { by = 'speech', correct = 'cat' } }", "score the recordings afterwards"),
        ("{ show = { shape = 'frame', means = 'a' }, duration_s = 1 }", "takes no click"),
        ("{ show = { pages = 'missing.txt' }, duration_s = 1 }", "missing.txt"),
        ("{ play = { sound = 'click', pan = 2 }, duration_s = 1 }", '"left", "right" or "both"'),
        ("{ show = { text = '{answer}' }, feedback = 'nothing', duration_s = 1 }", "nothing"),
    ],
)
def test_a_mistake_in_answers_or_flow_is_refused_with_its_cure(thetaloop, tmp_path, step, words):
    protocol = write_protocol(tmp_path, ["{ name = 'q', respond = { keys = ['f', 'j'] } }", step])
    assert words in thetaloop("check", protocol, code=2).stderr
