"""`thetaloop.connect` from the wheel, and the examples that use it."""

import json
import os
import re
import signal
import sysconfig
from pathlib import Path

import amplifier as source
import numpy as np
import pytest
from support import PROJECT, Program, Session, column, finish, miss_deg, read_until, spared, watch

pytestmark = pytest.mark.live

HERE = Path(__file__).parent
PREAMBLE = """
import json, os, signal, sys, time
import numpy as np
import thetaloop

def connect(**more):
    return thetaloop.connect(out="out", channels=["Fz"], band_hz=(4, 7), calibration_s=6, **more)

def failure(call):
    try:
        call()
    except Exception as error:
        return [type(error).__name__, str(error)]
"""


@pytest.fixture
def python(environment, tmp_path, spawn):
    yield Program(environment / "bin/python", tmp_path, spawn)
    # A server outlives its script.
    for address in tmp_path.rglob(".server.json"):
        try:
            os.kill(json.loads(address.read_text())["process_id"], signal.SIGKILL)
        except ProcessLookupError:
            pass


@pytest.fixture
def with_psychopy(thetaloop, x_display, tmp_path):
    """An environment that finds PsychoPy, in a folder that has the examples."""
    thetaloop("init", ".")
    paths = [str(PROJECT / ".venv/psychopy"), sysconfig.get_path("purelib")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "HOME": str(tmp_path), "DISPLAY": x_display}


def misses_deg(onsets_s, start_s, targets_deg):
    return np.abs(miss_deg(np.degrees(source.phase_rad(np.array(onsets_s) - start_s)), targets_deg))


def test_waits_return_when_they_promise_and_marks_take_any_values(python, thetaloop, amplifier, tmp_path):
    start_s = amplifier().start_time
    script = """
said = {"wrong label": failure(lambda: thetaloop.connect(out="out", channels="Fx"))}
with connect(subject=3) as brain:
    said["too soon"] = failure(lambda: brain.wait_for(phase_deg=0))
    found = brain.calibrate()
    said["found"] = [found.theta_peak_hz, found.expected_error_deg, str(found)]
    said["waits"] = []
    for item in np.arange(12):
        moment = brain.wait_for(phase_deg=np.float32(90), lead_s=0.03, patience=0.2)
        said["waits"].append([moment.lsl_time, time.monotonic()])
        brain.mark(10, item=item, seen=np.True_, rating=float("nan"), pair=("a", "é"), file=__import__("pathlib").Path("a"))
    said["power"] = brain.wait_for(power="low", percentile=60, timeout_s=20).power_percentile
    said["yoked"] = brain.wait_for(phase_deg=0, control="yoked").release

    wait = brain.start_wait(phase_deg=90, lead_s=0.05)
    # The first moment passes unseen.
    time.sleep(1.5)
    while not (moment := wait.poll()):
        time.sleep(0.005)
    said["polled"] = [moment.release, moment.lsl_time - time.monotonic(), wait.poll()]
    brain.stimulus_on()
    said["during"] = failure(lambda: brain.wait_for(power="low"))
said["after"] = failure(lambda: brain.mark(1))
print(json.dumps(said))
"""
    done = python("-c", PREAMBLE + script)
    said = json.loads(done.stdout)
    assert said["wrong label"][0] == "ServerError"
    assert "Fx" in said["wrong label"][1]
    assert said["too soon"][0] == said["during"][0] == "ValueError"
    assert said["after"][0] == "ServerError"
    assert 4 < said["found"][0] < 7
    assert said["found"][1] < 30
    assert "Calibrated" in said["found"][2]
    onsets_s, returns_s = np.array(said["waits"]).T
    assert misses_deg(onsets_s, start_s, 90).mean() < 20
    assert abs(np.median(onsets_s - returns_s) - 0.03) < 0.005
    assert said["power"] <= 60
    assert said["yoked"] == "yoked"
    release, ahead_s, again = said["polled"]
    assert release == "timeout" or -0.005 < ahead_s <= 0.051
    assert again is None
    assert "Console: http" in done.stderr
    assert "Saved in out" in done.stderr

    session = Session(tmp_path / "out")
    assert session.manifest["ended"] == "completed"
    assert session.manifest["subject"] == "3"
    assert [session.trials[11][name] for name in ("item", "seen", "pair", "file")] == ["11", "1", "a|é", "a"]
    assert "with 15 waits on the brain; all come out the same" in thetaloop("replay", "out").stdout


def test_a_script_that_is_killed_or_fails_joins_again_and_one_whose_server_hangs_is_told(python, amplifier, tmp_path):
    amplifier()
    script = """
brain = connect()
brain.calibrate()
brain.mark("first")
wait = brain.start_wait(phase_deg=0, max_error_deg=1, timeout_s=60, lead_s=0.05)
print("waiting", file=sys.stderr, flush=True)
while True:
    wait.poll()
    time.sleep(0.01)
"""
    first = python.start("-c", PREAMBLE + script, start_new_session=True)
    read_until(first, "waiting")
    os.killpg(first.pid, signal.SIGKILL)
    watch(tmp_path / "out", lambda session: "task_left" in session.kinds)

    script = "with connect() as brain:\n    brain.calibrate()\n    brain.mark('second')\n    1 / 0"
    assert "still being recorded" in python("-c", PREAMBLE + script, code=1).stderr
    watch(tmp_path / "out", lambda session: session.kinds.count("task_left") == 2)

    script = """
said = [failure(lambda: connect(subject="other"))]
brain = connect()
said.append(brain.wait_for(phase_deg=0).release)
brain.mark("third")
time.sleep(0.5)
wait = brain.start_wait(phase_deg=0, max_error_deg=1, timeout_s=60, lead_s=0.05)
os.kill(json.load(open("out/.server.json"))["process_id"], signal.SIGSTOP)
said.append(failure(lambda: brain.wait_for(phase_deg=0)))
print(json.dumps(said))
"""
    other, release, hung = json.loads(python("-c", PREAMBLE + script).stdout)
    assert other[0] == "ServerError"
    assert "subject" in other[1]
    assert release == "state"
    assert hung == ["ServerError", "the server has said nothing for 5 s"]
    session = Session(tmp_path / "out")
    assert [row["trial_type"] for row in session.events] == ["first", "cancelled", "second", "wait", "third"]
    assert session.kinds.count("recalibration_asked") == 1


def test_a_server_that_dies_in_mid_wait_is_an_exception(python, amplifier, tmp_path):
    amplifier()
    script = """
import socket, threading
brain = connect()
address = json.load(open("out/.server.json"))
threading.Timer(1, os.kill, [address["process_id"], signal.SIGKILL]).start()
said = [failure(brain.calibrate), failure(connect)]

# For a moment, the port of a dying server still takes calls.
dying = socket.create_server(("127.0.0.1", 0))
with open("out/.server.json", "w") as file:
    json.dump(address | {"port": dying.getsockname()[1]}, file)

def hang_up():
    with dying.accept()[0]:
        dying.close()

threading.Thread(target=hang_up).start()
print(json.dumps([*said, failure(connect)]))
"""
    died, again, while_dying = json.loads(python("-c", PREAMBLE + script).stdout)
    assert died[0] == "ServerError"
    assert "has gone" in died[1]
    assert "already holds a session" in again[1]
    assert "new folder" in again[1]
    assert while_dying == again


def assert_pictures_came_on_the_frames_that_were_aimed_at(folder, session, start_s, count):
    flips_s, has_picture = np.loadtxt(folder / "flips.txt").T
    first_frames_s = flips_s[1:][np.diff(has_picture) == 1][:count]
    waits = [row for row in session.events if row["trial_type"] == "wait"]
    assert [row["onset_source"] for row in waits] == ["task"] * count
    clean = spared(waits, "late_onset", "doubtful_onset", share=0.5)
    print(f"{clean.sum()} of {count} on time; flips late by {column(waits, 'frame_late_ms')} ms")
    assert np.abs(column(waits, "lsl_time") - first_frames_s)[clean].max() < 0.0084
    assert misses_deg(first_frames_s, start_s, column(waits, "target_phase_deg"))[clean].mean() < 30
    assert session.manifest["timing"]["refresh_hz"] == pytest.approx(59.94, abs=0.1)


def test_the_psychopy_script_shows_each_pair_at_its_phase(python, with_psychopy, amplifier, tmp_path):
    start_s = amplifier().start_time
    script = tmp_path / "examples/psychopy_pairs.py"
    script.write_text(script.read_text().replace("STUDY_S = 1.5", "STUDY_S = 0.2").replace("_S = 3.0", "_S = 0.2"))
    options = ["--out", "out", "--pairs", 6, "--calibration-s", 6]
    python(HERE / "paced_psychopy.py", script, *options, env=with_psychopy)
    session = Session(tmp_path / "out")
    assert_pictures_came_on_the_frames_that_were_aimed_at(tmp_path, session, start_s, 6)
    assert [row["later_correct"] for row in session.trials if row["part"] == "study"] == ["0"] * 6


def test_the_manuals_script_runs_also_on_joining_with_a_window_that_never_flipped(
    python, with_psychopy, amplifier, tmp_path
):
    amplifier()
    python("-c", PREAMBLE + "with connect() as brain:\n    brain.calibrate()\n    1 / 0", code=1)
    (taught, *_) = re.findall(r"```python\n(.*?)```", (PROJECT / "docs/own-task.md").read_text(), re.DOTALL)
    opening = """
from psychopy import visual
win = visual.Window((200, 200), checkTiming=False)
pictures = {name: visual.Rect(win) for name in ("oak", "elm")}
"""
    script = opening + taught.replace('out="data/sub-01", subject="01"', 'out="out"')
    (tmp_path / "task.py").write_text(script)
    python(HERE / "paced_psychopy.py", "task.py", env=with_psychopy)
    assert [row["item"] for row in Session(tmp_path / "out").trials] == ["oak", "elm"]


def test_the_code_for_builder_works_in_an_experiment_that_builder_compiled(python, with_psychopy, amplifier, tmp_path):
    start_s = amplifier().start_time
    python(HERE / "builder_experiment.py", env=with_psychopy)
    python(HERE / "paced_psychopy.py", "builder.py", env=with_psychopy)
    session = Session(tmp_path / "data/sub-01")
    assert_pictures_came_on_the_frames_that_were_aimed_at(tmp_path, session, start_s, 8)
    assert sorted(row["item"] for row in session.trials) == list("01234567")


def test_the_stimulator_gets_its_byte_that_long_before_the_trough(python, with_psychopy, amplifier, box, tmp_path):
    start_s = amplifier().start_time
    options = ["--out", "out", "--port", box.port, "--delay-ms", 40, "--trials", 8, "--calibration-s", 6]
    finish(python.start("examples/stimulator.py", *options, env=with_psychopy))
    session = Session(tmp_path / "out")
    pulses_s = np.array([time_s for time_s, _ in box.codes()]) + 0.04
    given = [row for row in session.waited if row["sham"] == "0"]
    assert len(pulses_s) == len(given) >= 5
    assert np.median(np.abs(pulses_s - column(given, "lsl_time"))) < 0.005
    assert misses_deg(pulses_s, start_s, 180).mean() < 30
