"""The MATLAB client that `init` writes, under Octave; and its example, against Debian's Psychtoolbox."""

import json
import os
import signal
import socket
import threading

import amplifier as source
import numpy as np
import pytest
from support import Program, Session, column, miss_deg

pytestmark = pytest.mark.live

SCRIPT = """
1;
function said = failure(call)
    said = {};
    try
        call();
    catch problem
        said = {problem.identifier, problem.message};
    end
end
connect = @(varargin) thetaloop.connect('out', 'my data', 'channels', {'Fz'}, 'band_hz', [4 7], varargin{:});

said.wrong_label = failure(@() thetaloop.connect('out', 'my data', 'channels', 'Fx'));
brain = connect('calibration_s', 6, 'subject', 3);
found = brain.calibrate();
said.found = found.text;
said.typo = failure(@() brain.wait_for('phase', 0));
for item = 1:10
    moment = brain.wait_for('phase_deg', 90, 'lead_s', 0.03, 'patience', 0.2);
    said.ahead_s(item) = moment.lsl_time - brain.now_s();
    brain.mark(10, 'item', item, 'word', 'café', 'rating', NaN);
    brain.stimulus_on('duration_s', 0.1);
end

% As after an error in the script.
brain = connect();
brain.start_wait('phase_deg', 90, 'lead_s', 0.08, 'control', 'sham');
moment = [];
while isempty(moment)
    pause(0.005);
    moment = brain.poll();
end
said.sham = moment.show;
brain.mark('test', 'item', 1, 'correct', true);
brain.close();
said.after = failure(@() brain.mark(1));

brain = thetaloop.connect('out', 'killed');
address = jsondecode(fileread('killed/.server.json'));
kill(address.process_id, 9);
said.killed = failure(@() brain.calibrate());
file = fopen('said.json', 'w');
fputs(file, jsonencode(said));
fclose(file);
"""


@pytest.fixture
def octave(thetaloop, tmp_path, spawn):
    thetaloop("init", ".")
    path = os.pathsep.join([os.path.dirname(thetaloop.binary), os.environ["PATH"]])

    def run(*words, **variables):
        environment = os.environ | {"PATH": path, "HOME": str(tmp_path)} | variables
        # Psychtoolbox refuses a Wayland desktop.
        environment.pop("WAYLAND_DISPLAY")
        program = Program("octave-cli", tmp_path, spawn)
        return program("--no-history", "--path", "matlab", "--path", "examples", *words, env=environment)

    yield run
    # A server outlives its script.
    for address in tmp_path.glob("[!k]*/.server.json"):
        os.kill(json.loads(address.read_text())["process_id"], signal.SIGKILL)


def test_a_script_hits_its_phase_joins_again_and_hears_of_errors(octave, thetaloop, amplifier, tmp_path):
    start_s = amplifier().start_time
    (tmp_path / "task.m").write_text(SCRIPT)
    octave("task.m")
    said = json.loads((tmp_path / "said.json").read_text())
    assert said["wrong_label"][0] == "thetaloop:server"
    assert "Fx" in said["wrong_label"][1]
    assert said["typo"][0] == "thetaloop:input"
    assert "`phase`" in said["typo"][1]
    assert said["after"][0] == said["killed"][0] == "thetaloop:server"
    assert "Calibrated" in said["found"]
    assert said["sham"] is False
    print(f"returned {1000 * np.median(said['ahead_s']):.1f} ms ahead")
    assert 0.02 < np.median(said["ahead_s"]) <= 0.03

    session = Session(tmp_path / "my data")
    misses = miss_deg(np.degrees(source.phase_rad(column(session.waited, "lsl_time") - start_s)), 90)
    assert np.abs(misses).mean() < 25
    assert session.manifest["subject"] == "3"
    assert [session.trials[0][name] for name in ("item", "word", "later_correct")] == ["1", "café", "1"]
    assert "with 11 waits on the brain; all come out the same" in thetaloop("replay", "my data").stdout


def test_a_server_that_hangs_up_as_it_is_joined_counts_as_gone(octave, amplifier, tmp_path):
    amplifier()
    (tmp_path / "killed").mkdir()
    (tmp_path / "killed/session.json").write_text("{}")
    dying = socket.create_server(("127.0.0.1", 0))
    (tmp_path / "killed/.server.json").write_text(json.dumps({"port": dying.getsockname()[1], "token": "t"}))

    def hang_up():
        with dying.accept()[0]:
            dying.close()

    threading.Thread(target=hang_up, daemon=True).start()
    said = octave("--eval", "try, thetaloop.connect('out', 'killed'); catch problem, disp(problem.message); end")
    assert "already holds a session" in said.stdout


def test_the_psychtoolbox_example_runs_and_reports_its_flips(octave, amplifier, x_display, tmp_path):
    """This screen has no vsync, so the flips' times say nothing of Psychtoolbox."""
    amplifier()
    script = """
        addpath(genpath('/usr/share/psychtoolbox-3'));
        Screen('Preference', 'SkipSyncTests', 2);
        Screen('Preference', 'VisualDebugLevel', 0);
        psychtoolbox_pairs('out', 2, 'calibration_s', 6)
    """
    octave("--eval", script, DISPLAY=x_display)
    session = Session(tmp_path / "out")
    assert [row["onset_source"] for row in session.waited] == ["task"] * 2
    assert [row["later_correct"] for row in session.trials] == ["0", "0", "n/a", "n/a"]
