"""`thetaloop serve`, spoken to over a bare socket as docs/server.md says."""

import json
import shutil
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import amplifier as source
import numpy as np
import pylsl
import pytest
from support import (
    PROJECT,
    Session,
    assert_has_every_column_and_key,
    column,
    finish,
    miss_deg,
    prefer,
    read_tsv,
    settings,
    shipped,
    wait_until,
    watch,
)

STORED = PROJECT / "tests/sessions/served-format-2"


class Task:
    def __init__(self, folder, greets=True, **hello):
        self.address = json.loads((folder / ".server.json").read_text())
        self.socket = socket.create_connection(("127.0.0.1", self.address["port"]), 30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.lines = self.socket.makefile("rb")
        if greets:
            self.greeting = self.ask("hello", **{"version": 1, "token": self.address["token"]} | hello)

    def read(self):
        while (message := json.loads(self.lines.readline())).get("event") == "alive":
            pass
        return message

    def ask(self, action, **fields):
        self.socket.sendall(json.dumps({"do": action, **fields}).encode() + b"\n")
        return self.read()

    def calibrate(self):
        assert self.ask("calibrate") == {}
        return self.read()

    def wait(self, **fields):
        assert "wait" in self.ask("wait", **fields)
        moment = self.read()
        assert self.ask("started") == {}
        return moment

    def mark(self, code, **columns):
        reply = self.ask("mark", code=code, columns=columns)
        assert "error" not in reply
        return reply

    def close(self):
        self.lines.close()
        self.socket.close()


def serve(thetaloop, *options):
    server = thetaloop.start("serve", "--out", "out", *settings(calibration_s=6), *options)
    wait_until(lambda: (thetaloop.folder / "out/.server.json").exists() or server.poll() is not None)
    assert server.poll() is None, server.communicate()[1]
    return server


def cause(message):
    assert message["error"]["cure"]
    return message["error"]["cause"]


def assert_no_sample_is_lost(session):
    counter = session.stream("EEG")["time_series"][:, 3]
    assert len(counter) > 1000
    assert np.all(np.diff(counter) == 1)


@pytest.mark.live
def test_a_task_hits_its_targets_and_leaves_an_ordinary_session(thetaloop, amplifier, box, tmp_path):
    start_s = amplifier().start_time
    rig = thetaloop.rig(triggers={"port": box.port})
    server = serve(thetaloop, "--rig", rig, "--subject", "07")
    task = Task(tmp_path / "out")
    assert "Calibrated on 6 s" in task.calibrate()["text"]

    moments = []
    for item in range(16):
        moments.append(task.wait(phase_deg=180 * (item % 2), lead_s=0.02, patience=0.2))
        task.mark(10, part="study", item=f"=pair {item}", trial=item)
        time.sleep(0.2)
    sham = task.wait(phase_deg=0, lead_s=0.02, control="sham")
    opposite = task.wait(phase_deg=30, lead_s=0.02, control="opposite-phase")
    for item in range(16):
        task.mark("probe", part="test", item=f"=pair {item}")
        task.mark(21, correct=item % 2 == 0, response_time=0.8, sure=item % 3)
        time.sleep(0.03)
    assert task.ask("finish") == {}
    assert [task.read()["event"], task.read()["event"]] == ["ending", "saved"]
    finish(server)

    session = Session(tmp_path / "out")
    onsets_s = np.array([moment["lsl_time"] for moment in moments])
    misses = miss_deg(np.degrees(source.phase_rad(onsets_s - start_s)), 180 * (np.arange(16) % 2))
    assert np.abs(misses).mean() < 20
    assert np.allclose(column(session.waited[:16], "lsl_time"), onsets_s, rtol=0, atol=1e-6)
    assert not sham["show"]
    assert opposite["target_phase_deg"] == 210
    assert len(session.events) == 18 + 48
    assert [row["later_correct"] for row in session.trials[:16]] == ["1", "0"] * 8
    assert [row["task_trial"] for row in session.waited[:3]] == ["0", "1", "2"]
    assert [row["sure"] for row in session.trials[-3:]] == ["1", "2", "0"]
    assert [code for _, code in box.codes()] == [10] * 16 + [21] * 16
    assert len(session.stream("Markers")["time_stamps"]) == 48
    assert_no_sample_is_lost(session)
    assert not (tmp_path / "out/.server.json").exists()
    assert_has_every_column_and_key(tmp_path / "out", STORED)

    assert "with 18 waits on the brain; all come out the same" in thetaloop("replay", "out").stdout
    assert "Phase of theta, shown trials" in (tmp_path / "out/report.html").read_text()
    thetaloop("analyze", "phase", "out", "--out", "phase", "--surrogates", "199")
    assert "07" in "".join(path.read_text() for path in (tmp_path / "phase").glob("*.tsv"))


@pytest.mark.live
def test_bad_clients_are_told_why_and_cost_the_recording_nothing(thetaloop, amplifier, tmp_path):
    amplifier()
    server = serve(thetaloop, "--await-task")
    folder = tmp_path / "out"
    silent = Task(folder, greets=False)
    token = silent.address["token"]
    assert (folder / ".server.json").stat().st_mode & 0o077 == 0
    assert token not in subprocess.check_output(["ps", "-eww", "-o", "args"], text=True)
    listeners = subprocess.check_output(["ss", "-Hltn", f"sport = {silent.address['port']}"], text=True)
    assert [line.split()[3] for line in listeners.splitlines()] == [f"127.0.0.1:{silent.address['port']}"]

    assert "token is wrong" in cause(Task(folder, token="0" * 32).greeting)
    assert "version 2" in cause(Task(folder, version=2).greeting)
    assert '["Fz"], not "Cz"' in cause(Task(folder, settings={"channels": "Cz"}).greeting)
    browser = Task(folder, greets=False)
    browser.socket.sendall(b"GET / HTTP/1.1\r\n\r\n")
    assert "not a JSON object" in cause(browser.read())

    task = Task(folder, settings={"channels": "Fz", "band_hz": [4.0, 7]})
    assert "another task" in cause(Task(folder).greeting)
    for line in [b"\xff\xfe", b"[1]", b'{"do": "mark"', b'{"do": "mark", "code": ' + b"[" * 5000]:
        task.socket.sendall(line + b"\n")
        assert "cannot be read" in cause(task.read())
    for action, fields, words in [
        ("jump", {}, "unknown variant `jump`"),
        ("wait", {"phase": 0}, "unknown field `phase`"),
        ("wait", {}, "for nothing"),
        ("wait", {"phase_deg": 0}, "not been calibrated"),
        ("wait", {"phase_deg": 0, "lead_s": 20}, "`lead_s` is 20"),
        ("wait", {"power": "low", "control": "opposite-phase"}, "`phase_deg`"),
        ("wait", {"phase_deg": 0, "frames": {"period_s": 0.0167}}, "has not flipped"),
        ("mark", {"code": 1, "lsl_time": time.time()}, "from now"),
        ("mark", {"code": 1, "columns": {"correct": "yes"}}, "`correct` is yes"),
        ("mark", {"code": 1, "columns": {"response_time": 850}}, "`response_time` is 850"),
        ("mark", {"code": 1, "columns": {"a\tb": 1}}, "column's name"),
    ]:
        assert words in cause(task.ask(action, **fields))
    replies = [task.ask("mark", code="many") for _ in range(1500)]
    taken = sum("error" not in reply for reply in replies)
    assert all("faster" in cause(reply) for reply in replies if "error" in reply)
    task.socket.sendall(b"x" * 100_000)
    assert "longer than 65536 bytes" in cause(task.read())

    flooder = Task(folder)
    with pytest.raises(ConnectionError):
        while True:
            flooder.socket.sendall(b'{"do": "time"}\n' * 1000)
    slow = Task(folder)
    slow.socket.sendall(b'{"do": ')
    assert "no whole line" in cause(slow.read())
    assert "no whole line" in cause(silent.read())

    Task(folder).ask("finish")
    finish(server)
    session = Session(folder)
    assert len(session.events) == taken >= 1000
    assert sum("cut off" in incident["what"] for incident in session.incidents) == 3
    assert_no_sample_is_lost(session)
    assert token not in (folder / "thetaloop.log").read_text()


@pytest.mark.live
def test_a_task_outlives_a_lost_stream_and_its_own_death_and_its_rows_outlive_the_server(
    thetaloop, amplifier, tmp_path
):
    stream = amplifier()
    server = serve(thetaloop)
    folder = tmp_path / "out"
    task = Task(folder)
    task.calibrate()
    task.wait(phase_deg=0)
    task.mark(10, item="dog")
    task.ask("wait", phase_deg=0, max_error_deg=1, timeout_s=60)
    task.close()
    watch(folder, lambda session: "task_left" in session.kinds)

    task = Task(folder)
    assert "Calibrated" in task.calibrate()["text"]
    assert task.wait(phase_deg=0)["release"] == "state"
    task.mark(20, item="dog", correct=1, later="added")
    stream.send_signal(signal.SIGSTOP)
    watch(folder, lambda session: "signal_missing" in session.kinds)
    for control in ["none", "yoked"]:
        moment = task.wait(phase_deg=0, timeout_s=0.5, control=control)
        assert moment["release"] == "timeout"
        assert "signal_stale" in moment["flags"]
    watch(folder, lambda session: len(session.events) == 7)
    server.kill()
    assert task.lines.readline() == b""

    session = Session(folder)
    assert [row["trial_type"] for row in session.events] == ["wait", "10", "cancelled", "wait", "20", "wait", "wait"]
    assert_no_sample_is_lost(session)
    assert "7 events, with 4 waits on the brain; all come out the same" in thetaloop("replay", "out").stdout
    assert "cut off" in thetaloop("report", "out").stdout + (folder / "report.html").read_text()
    assert "new folder" in thetaloop("resume", "out", code=2).stderr


@pytest.mark.live
def test_controls_change_the_aim_and_refits_leave_out_a_stimulus_that_was_told_of(thetaloop, amplifier, tmp_path):
    stream = amplifier()
    server = serve(thetaloop, *settings(refit_s=3))
    task = Task(tmp_path / "out")
    task.calibrate()
    both = task.wait(phase_deg=0, power="low", percentile=70, timeout_s=30)
    assert both["release"] == "state"
    assert both["power_percentile"] <= 70
    assert both["expected_error_deg"] < 45
    high = task.wait(power="low", percentile=40, timeout_s=30, control="opposite-power")
    assert high["power_percentile"] >= 60
    targets = {task.wait(phase_deg=0, timeout_s=0, control="random-phase")["target_phase_deg"] for _ in range(5)}
    assert len(targets) > 2

    def clean_s():
        rows = read_tsv((tmp_path / "out/models.tsv").read_text())
        return column([row for row in rows if row["signal"] == "theta"], "clean_s")

    task.ask("stimulus_on", rhythmic=True)
    fits = len(clean_s())
    wait_until(lambda: len(clean_s()) >= fits + 3)
    assert clean_s()[fits + 2] == pytest.approx(clean_s()[fits + 1], abs=0.3)
    task.ask("stimulus_off")
    wait_until(lambda: clean_s()[-1] > clean_s()[fits + 2] + 1.5)

    stream.kill()
    assert task.ask("calibrate", again=True) == {}
    assert "no samples" in cause(task.read())
    task.ask("finish")
    finish(server)


@pytest.mark.live
def test_a_photodiode_measures_how_late_a_tasks_light_is(thetaloop, tmp_path):
    rate_hz = 500
    info = pylsl.StreamInfo("amplifier", "EEG", 2, rate_hz, "float32", "")
    info.set_channel_labels(["Fz", "Light"])
    outlet = pylsl.StreamOutlet(info)
    flashes_s = []
    is_over = threading.Event()

    def publish():
        prefer()
        rng = np.random.default_rng(0)
        time_s = pylsl.local_clock()
        while not is_over.wait(0.004):
            while time_s < pylsl.local_clock():
                is_lit = any(0 <= time_s - flash_s < 0.05 for flash_s in flashes_s)
                theta = 20 * np.cos(2 * np.pi * 5.3 * time_s)
                outlet.push_sample([theta + rng.normal(0, 4), 500 * is_lit + rng.normal()], time_s)
                time_s += 1 / rate_hz

    with ThreadPoolExecutor() as pool:
        pool.submit(publish)
        try:
            server = serve(thetaloop, "--rig", thetaloop.rig(sensors={"photodiode": "Light"}))
            task = Task(tmp_path / "out")
            task.calibrate()
            for _ in range(5):
                flashes_s.append(task.wait(phase_deg=0, lead_s=0.1, patience=0)["lsl_time"] + 0.02)
                task.mark(10)
                time.sleep(0.4)
            task.ask("finish")
            finish(server)
        finally:
            is_over.set()
    waits = Session(tmp_path / "out").waited
    assert np.median(column(waits, "measured_onset") - column(waits, "onset")) == pytest.approx(0.02, abs=0.004)


@pytest.mark.live
@pytest.mark.lsl
@pytest.mark.parametrize("command", ["serve", "run"])
def test_the_state_stream_has_the_phase_at_its_stamps_and_describes_itself(thetaloop, amplifier, command):
    start_s = amplifier().start_time
    if command == "serve":
        process = serve(thetaloop)
    else:
        params = settings(calibration_s=6, trials=100)
        process = thetaloop.start_run(shipped("phase-check"), "--yes", "--state-stream", *params, rig=thetaloop.rig())
    (info,) = pylsl.resolve_bypred("name='thetaloop-state' and type='BrainState'", 1, 30)
    inlet = pylsl.StreamInlet(info)
    info = inlet.info(30)
    assert info.get_channel_labels()[:6] == [
        "phase_deg",
        "amplitude_uv",
        "expected_error_deg",
        "alpha_percentile",
        "usable",
        "frequency_hz",
    ]
    assert "at Fz" in info.desc().child_value("phase_signal")
    assert "positive peak" in info.desc().child("channels").child("channel").child_value("description")

    rows = []
    while sum(row[5] for row in rows) < 200:
        sample, stamp_s = inlet.pull_sample(30)
        rows.append([stamp_s, *sample])
    process.send_signal(signal.SIGINT)
    finish(process)
    stamps_s, phases_deg, _, _, percentiles, usable, _ = np.array(rows).T
    assert usable[0] == 0
    assert np.isnan(phases_deg[0])
    misses = miss_deg(phases_deg, np.degrees(source.phase_rad(stamps_s - start_s)))
    assert np.abs(misses[usable == 1]).mean() < 15
    assert np.isfinite(percentiles).any() == (command == "serve")


def test_a_stored_session_of_a_task_is_replayed_reported_and_exported(thetaloop, tmp_path):
    session = Session(shutil.copytree(STORED, tmp_path / "out"))
    assert session.manifest["format"] == 2
    assert f"{len(session.events)} events" in thetaloop("replay", "out").stdout
    assert "Verdict" in thetaloop("report", "out").stdout
    report = (tmp_path / "out/report.html").read_text()
    assert "Flagged trials: 1 (33% of 3)" in report, "the two trials that only have marks do not count"
    assert report.count("<figcaption>Spectrum of") == 1, "theta and alpha have the same channels"
    assert "were received over Lab Streaming Layer" in report
    manifest = session.manifest | {"stream": session.manifest["stream"] | {"name": "thetaloop-simulated"}}
    shutil.copytree(STORED, tmp_path / "simulated")
    (tmp_path / "simulated/session.json").write_text(json.dumps(manifest))
    said = thetaloop("report", "out", "simulated", "out/report.html")
    assert said.stdout.count("Verdict") == 2
    assert "report.html is passed over" in said.stderr
    assert "not from an amplifier" in (tmp_path / "simulated/report.html").read_text()
    thetaloop("export", "out", "--bids", "bids")
    (events,) = (tmp_path / "bids").rglob("*_events.tsv")
    waits = [row for row in read_tsv(events.read_text()) if row["trial_type"] == "wait"]
    assert [row["later_correct"] for row in waits] == ["1", "0"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [("chanels=Fz", "did you mean `channels`"), ("band_hz=7,4", "lower edge"), ("calibration_s=1", "calibration_s")],
)
def test_a_wrong_setting_is_refused_before_anything_is_opened(thetaloop, tmp_path, setting, words):
    assert words in thetaloop("serve", "--out", "out", "--set", setting, code=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.live
def test_the_verdict_tells_of_a_task_that_came_back_and_of_stimuli_with_one_name(thetaloop, amplifier, tmp_path):
    amplifier()
    server = serve(thetaloop)
    folder = tmp_path / "out"
    task = Task(folder)
    task.calibrate()
    assert '`phase_deg` is "peak", and should be a number' in task.ask("wait", phase_deg="peak")["error"]["cause"]
    for _ in range(4):
        task.wait(phase_deg=0)
        task.mark(10, part="study", item="unnamed ImageStim")
    task.close()
    watch(folder, lambda session: "task_left" in session.kinds)
    Task(folder).mark(20, part="test", item="unnamed ImageStim", correct=1)
    server.send_signal(signal.SIGINT)
    server.communicate(timeout=60)
    report = (folder / "report.html").read_text()
    assert "Trials logged: 5" in report
    assert "A task joined 2 times" in report
    assert "4 trials have the same" in report


@pytest.mark.live
@pytest.mark.parametrize("path", sorted(PROJECT.glob("tests/released/*/requests.jsonl")), ids=lambda it: it.parent.name)
def test_every_released_request_is_still_understood(thetaloop, amplifier, tmp_path, path):
    """Some come out of turn, and are refused for that."""
    amplifier()
    server = serve(thetaloop)
    task = Task(tmp_path / "out")
    assert "cannot be read" in task.ask("dance")["error"]["cause"]
    for line in path.read_text().splitlines():
        request = json.loads(line)
        reply = task.ask(request.pop("do"), **request)
        while "event" in reply:
            reply = task.read()
        assert "cannot be read" not in reply.get("error", {}).get("cause", ""), line
    server.communicate(timeout=60)
