"""Running thetaloop, reading what it wrote, and what the signal really did."""

import contextlib
import csv
import io
import json
import os
import socket
import struct
import subprocess
import time
import tomllib
from pathlib import Path

import edfio
import numpy as np
import pylsl
import pyxdf
from PIL import Image
from scipy import signal

PROJECT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", PROJECT / "target"))
BINARY = Path(os.environ.get("THETALOOP", TARGET / "debug/thetaloop"))
WHEELS = TARGET / "test-wheels"
LAB_RIG = PROJECT / "config/virtual-lab.toml"
SOUND_HZ = 48_000
# How an XDF chunk starts if it has samples (tag 3) of the first stream.
SIGNAL_CHUNK = struct.pack("<HI", 3, 1)


def shipped(name):
    return PROJECT / "protocols" / f"{name}.toml"


# What a test of a study's outcomes can do without: pauses, and refits to a brain that does not change.
SHORTCUTS = {
    "theta-locked-pairs": {"refit_s = 60": "refit_s = 0", "{ duration_s = 1 }": "{ duration_s = 0.1 }"},
    "reset-cue-pairs": {"{ duration_s = 1 }": "{ duration_s = 0.1 }"},
    "cued-recall": {
        "uniform = [0.5, 1.5]": "uniform = [0.1, 0.2]",
        "duration_s = 2,": "duration_s = 0.1,",
        "duration_s = 7,": "duration_s = 0.1,",
        '"$question" }, duration_s = 3': '"$question" }, duration_s = 0.1',
    },
}


def hurried(folder, name):
    """Writes a copy of a shipped study that has all of its trials, and takes less time to pilot."""
    text = shipped(name).read_text()
    for slow, quick in SHORTCUTS[name].items():
        assert slow in text, f"{name} no longer has {slow}"
        text = text.replace(slow, quick)
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def settings(**params):
    return [f"--set={key}={value}" for key, value in params.items()]


def simulated(**effects):
    return [f"--sim={key}={value}" for key, value in effects.items()]


class Program:
    def __init__(self, binary, folder, spawn):
        self.binary = binary
        self.folder = folder
        self.spawn = spawn

    def __call__(self, *words, code=0, **options):
        options.setdefault("input", "")
        command = [str(word) for word in (self.binary, *words)]
        done = subprocess.run(
            command, check=False, cwd=self.folder, capture_output=True, text=True, timeout=300, **options
        )
        assert done.returncode == code, done.stdout[-2000:] + done.stderr
        assert "panicked" not in done.stderr, done.stderr
        return done

    def start(self, *words, wrapper=(), **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return self.spawn(*wrapper, self.binary, *words, cwd=self.folder, text=True, **pipes, **options)

    def start_run(self, protocol, *options, rig=LAB_RIG, **how):
        return self.start("run", protocol, "--rig", rig, "--out", "out", *options, **how)

    def in_own_lab(self, lab_options, *words, code=0):
        lab = Program(PROJECT / "scripts/virtual-lab", self.folder, self.spawn)
        return lab(*lab_options, self.binary, *words, code=code)

    def rig(self, more="", **sections):
        """Writes the lab's rig with keys added or replaced. Its sound buffers are long, to ride out a busy machine."""
        rig = tomllib.loads(LAB_RIG.read_text())
        rig["audio"]["buffer_frames"] = 2048
        lines = ["format = 1", more]
        for section in sorted({"stream", "display", "audio", *sections}):
            keys = rig.get(section, {}) | sections.get(section, {})
            lines += [f"[{section}]", *(f"{key} = {json.dumps(it)}" for key, it in keys.items() if it is not None)]
        (self.folder / "rig.toml").write_text("\n".join(lines) + "\n")
        return self.folder / "rig.toml"


def prefer(process_id=None):
    """Gives real-time priority to a process, or to this thread. It is for stand-ins for devices, which never wait.

    A plain user is often refused it. thetaloop is then refused it too, so they compete on equal terms.
    """
    threads = [0] if process_id is None else [int(name) for name in os.listdir(f"/proc/{process_id}/task")]
    for thread in threads:
        with contextlib.suppress(PermissionError, ProcessLookupError):
            os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(1))


def finish(process, code=0):
    output, errors = process.communicate(timeout=240)
    assert process.returncode == code, errors
    assert "panicked" not in errors, errors
    return output, errors


def read_until(process, words):
    """Gives the line of standard error that has them."""
    while words not in (line := process.stderr.readline()):
        assert line, f"it never said {words}: {line}"
        assert "panicked" not in line, f"it never said {words}: {line}"
    return line


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def read_tsv(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def column(rows, name):
    return np.array([np.nan if row[name] == "n/a" else float(row[name]) for row in rows])


def spared(rows, *flags, share):
    """Which rows have none of these flags. At least `share` of them must.

    A busy machine may spoil a step, so long as the log owns up to it. But a log that flags most steps is of no use.
    """
    mask = np.array([not set(flags) & set(row["flags"].split("|")) for row in rows], dtype=bool)
    assert mask.any(), f"only {mask.sum()} of {len(rows)} rows are free of {flags}"
    assert mask.mean() >= share, f"only {mask.sum()} of {len(rows)} rows are free of {flags}"
    return mask


def sound_starts_s(rows):
    return column(rows, "lsl_time") + (column(rows, "sound_lag_ms") + column(rows, "sound_late_ms")) / 1000


class Session:
    def __init__(self, folder):
        self.folder = folder
        self.manifest = json.loads((folder / "session.json").read_text())
        self.events = read_tsv((folder / "events.tsv").read_text())
        self.trials = read_tsv((folder / "trials.tsv").read_text())
        self.incidents = read_tsv((folder / "incidents.tsv").read_text())
        self.kinds = [incident["kind"] for incident in self.incidents]
        self.waited = [row for row in self.events if row["release"] != "timed"]

    def stream(self, kind, **options):
        options = {"synchronize_clocks": False, "dejitter_timestamps": False} | options
        streams, _ = pyxdf.load_xdf(io.BytesIO((self.folder / "recording.xdf").read_bytes()), **options)
        (found,) = [stream for stream in streams if stream["info"]["type"] == [kind]]
        return found

    def channels(self):
        """A pilot's signal, by label. pyxdf takes seconds over an hour of it, because it reads a sample at a time."""
        labels = [channel["label"] for channel in self.manifest["stream"]["channels"]]
        sample = np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", "<f4", len(labels))])
        blocks = []
        with (self.folder / "recording.xdf").open("rb") as file:
            assert file.read(4) == b"XDF:"
            while length_bytes := file.read(1):
                chunk = file.read(int.from_bytes(file.read(length_bytes[0]), "little"))
                if chunk.startswith(SIGNAL_CHUNK):
                    count_bytes = chunk[len(SIGNAL_CHUNK)]
                    blocks.append(chunk[len(SIGNAL_CHUNK) + 1 + count_bytes :])
        values = np.frombuffer(b"".join(blocks), sample)["values"]
        return dict(zip(labels, values.T, strict=True))


def assert_has_every_column_and_key(folder, stored):
    then = Session(stored).manifest
    now = Session(folder).manifest
    assert then.keys() <= now.keys()
    for key in ("timing", "summary", "calibration"):
        assert then[key].keys() <= now[key].keys()
    for table in stored.glob("*.tsv"):
        was = table.read_text().split("\n")[0].split("\t")
        still = (folder / table.name).read_text().split("\n")[0].split("\t")
        assert set(was) <= set(still), table.name


def watch(folder, condition, timeout_s=60):
    """Waits until a running session is as `condition` wants it."""
    return wait_until(lambda: (folder / "session.json").exists() and condition(Session(folder)), timeout_s)


def write_protocol(folder, steps, trials=1, head=""):
    part = f"{{ name = 'p', trials = {trials}, steps = [{', '.join(steps)}] }}"
    (folder / "p.toml").write_text(f"format = 1\nname = 'p'\n{head}\nparts = [{part}]")
    return "p.toml"


class Microphone:
    """Records what the lab's sound card plays."""

    def __init__(self, spawn, path, channels=1):
        self.path = path
        self.channels = channels
        options = ["--format=float32le", f"--rate={SOUND_HZ}", f"--channels={channels}", "--latency-msec=20"]
        with path.open("wb") as file:
            self.process = spawn("parec", "--device=speaker.monitor", *options, stdout=file)
        wait_until(lambda: path.stat().st_size)

    def stop(self):
        # What was played last may still be on its way.
        size = self.path.stat().st_size
        wait_until(lambda: self.path.stat().st_size > size + 4 * self.channels * SOUND_HZ * 0.1)
        self.process.terminate()
        self.process.wait()
        samples = np.fromfile(self.path, "<f4")
        return samples[: len(samples) // self.channels * self.channels].reshape(-1, self.channels).squeeze()


def sound_server_pid():
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ["PULSE_SERVER"].removeprefix("unix:"))
        return struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]


def sound_onsets_s(sound, quiet_s=0.3):
    loud = np.flatnonzero(np.abs(sound) > 1e-3)
    return loud[np.diff(loud, prepend=-np.inf) > quiet_s * SOUND_HZ] / SOUND_HZ


def true_phase_deg(x, rate, times_s, band=(4, 7)):
    analytic = signal.hilbert(signal.sosfiltfilt(signal.butter(2, band, "band", fs=rate, output="sos"), x))
    return np.angle(np.interp(times_s, np.arange(len(x)) / rate, analytic), deg=True)


def miss_deg(phase_deg, wanted_deg):
    return (phase_deg - wanted_deg + 180) % 360 - 180


def band_noise(rng, count, rate, band):
    noise = signal.sosfilt(signal.butter(1, band, "band", fs=rate, output="sos"), rng.standard_normal(count))
    return noise / noise.std()


def scalp(seconds=120, rate=250, seed=0):
    """EEG that owes nothing to thetaloop's own simulation: shared and private 1/f noise, theta and alpha."""
    rng = np.random.default_rng(seed)
    count = round(seconds * rate)
    theta = band_noise(rng, count, rate, (5, 6))
    alpha = band_noise(rng, count, rate, (9.5, 10.5))
    shared = band_noise(rng, count, rate, (1, 8))
    mixes = {"Fz": (8, 1), "F3": (5, 1), "Cz": (4, 3), "Pz": (1, 9), "O1": (0, 12), "O2": (0, 11)}
    return {
        label: in_theta * theta + in_alpha * alpha + 5 * shared + 3 * band_noise(rng, count, rate, (1, 20))
        for label, (in_theta, in_alpha) in mixes.items()
    }


def write_edf(path, channels, rate=250, unit="uV", event_s=1):
    signals = [edfio.EdfSignal(x, rate, label=label, physical_dimension=unit) for label, x in channels.items()]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(event_s, None, "start")]).write(path)
    return path


def listen_to_markers():
    (info,) = pylsl.resolve_bypred("name='thetaloop' and type='Markers'", 1, 30)
    inlet = pylsl.StreamInlet(info)
    inlet.open_stream(10)
    return inlet


def listen_and_start(run):
    """Starts a run that waits for Enter, once no marker can be missed. With --yes, the first may come too soon."""
    inlet = listen_to_markers()
    run.stdin.write("\n")
    run.stdin.flush()
    return inlet


def next_marker(inlet):
    marker, stamp = inlet.pull_sample(timeout=60)
    assert marker, "no marker came"
    return marker[0], stamp


def press(*keys):
    # The pause lets the window learn of wtype's new keyboard before it types.
    subprocess.run(["wtype", "-s", "150", *(word for key in keys for word in ("-k", key))], check=True)


def screenshot():
    return np.asarray(Image.open(io.BytesIO(subprocess.check_output(["grim", "-t", "ppm", "-"]))))
