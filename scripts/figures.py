"""Draws the figures of the README and of docs/concepts.md, from pilots on the simulated brain.

python scripts/figures.py [FOLDER]
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyxdf
from matplotlib.figure import Figure
from scipy import signal

PROJECT = Path(__file__).resolve().parent.parent
BINARY = os.environ.get("THETALOOP", PROJECT / "target/debug/thetaloop")
BLUE, ORANGE, GREEN, SKY, GREY = "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#8a95a3"
RATE_HZ = 500
LEAD_MS = 40
PROTOCOL = """
format = 1
name = "Figures"
signals.theta = { channels = "Fz", band_hz = [4, 7] }
[[parts]]
name = "peaks"
trials = 100
sham_fraction = 0.5
steps = [
  { show = "fixation", duration_s = 1.5 },
  { wait_for = { signal = "theta", phase_deg = 0 }, timeout_s = 3 },
  { show = { picture = "builtin:anchor" }, play = "click", duration_s = 0.5 },
]
"""


@dataclass
class Pilot:
    fz: np.ndarray
    theta: np.ndarray
    onsets: pd.DataFrame
    forecasts: pd.DataFrame

    def around(self, values: np.ndarray, sample: int, times_ms: np.ndarray) -> np.ndarray:
        return values[sample + np.round(times_ms * RATE_HZ / 1000).astype(int)]


def run_pilot(folder: Path) -> Pilot:
    def thetaloop(*words: object) -> bytes:
        return subprocess.run([BINARY, *map(str, words)], cwd=folder, capture_output=True, check=True).stdout

    (folder / "p.toml").write_text(PROTOCOL)
    thetaloop("pilot", "p.toml", "--seed=1", f"--latency-ms={LEAD_MS}", "--sim=evoked_uv=50", "--out=out")
    (folder / "track.tsv").write_bytes(thetaloop("track", "out/recording.xdf", f"--lead-ms={LEAD_MS}"))
    ((stream,), _) = pyxdf.load_xdf(folder / "out/recording.xdf", select_streams=[{"type": "EEG"}])
    labels = [channel["label"][0] for channel in stream["info"]["desc"][0]["channels"][0]["channel"]]
    fz = stream["time_series"][:, labels.index("Fz")].astype(float)
    theta = signal.hilbert(signal.sosfiltfilt(signal.butter(2, [4, 7], "band", fs=RATE_HZ, output="sos"), fz))
    onsets = pd.read_csv(folder / "out/events.tsv", sep="\t").query("release == 'state'")
    return Pilot(fz, theta, onsets, pd.read_csv(folder / "track.tsv", sep="\t"))


def on_the_peak(pilot: Pilot) -> Figure:
    """Of the sham trials, which no response distorts, the one with the median error."""
    samples = pilot.onsets.query("sham == 1")["sample"].to_numpy(int)
    sample = samples[np.argsort(np.abs(np.angle(pilot.theta[samples])))[len(samples) // 2]]
    times_ms = np.arange(-700, 301, 2)
    raw = pilot.around(pilot.fz, sample, times_ms)
    theta = pilot.around(pilot.theta.real, sample, times_ms)
    is_known = times_ms <= -LEAD_MS
    figure, axes = plt.subplots(figsize=(8, 2.3))
    axes.plot(
        times_ms[is_known], (raw - raw.mean())[is_known], color=GREY, linewidth=0.8, label="EEG so far (simulated)"
    )
    axes.plot(times_ms[is_known], theta[is_known], color=BLUE, linewidth=2, label="Its theta rhythm")
    axes.plot(times_ms[~is_known], theta[~is_known], color=BLUE, linewidth=2, linestyle=":", label="Still to come")
    axes.axvline(-LEAD_MS, color=GREY, linewidth=1)
    axes.axvline(0, color=ORANGE, linewidth=3)
    axes.text(-LEAD_MS - 6, 1, "decide", transform=axes.get_xaxis_transform(), ha="right", va="bottom")
    axes.text(-4, 1, "stimulus, on the peak", transform=axes.get_xaxis_transform(), va="bottom", weight="bold")
    axes.set(xlabel="Time from the stimulus (ms)", ylabel="µV", xlim=(-700, 300))
    figure.legend(loc="outside upper left", ncols=3, frameon=False)
    return figure


def phase(_: Pilot) -> Figure:
    figure, axes = plt.subplots(figsize=(6.4, 2.2))
    angles_deg = np.arange(-60, 421)
    axes.plot(angles_deg, np.cos(np.radians(angles_deg)), color=BLUE, linewidth=2)
    for angle_deg, name in [(0, "peak"), (90, "falling"), (180, "trough"), (270, "rising")]:
        point = (angle_deg, np.cos(np.radians(angle_deg)))
        axes.plot(*point, "o", color=ORANGE, markersize=8)
        shift = {"trough": (-17, 12), "rising": (10, -14)}.get(name, (6, 8))
        axes.annotate(name, point, shift, textcoords="offset points")
    axes.set(xlabel="Phase (°)", ylabel="Voltage", xticks=range(0, 361, 90), yticks=[], ylim=(-1.2, 1.4))
    return figure


def lead(_: Pilot) -> Figure:
    """The parts are those of the typical rig in docs/forecasting.md, for a silent stimulus."""
    parts = [("amplifier", 10, BLUE), ("waiting for\na block", 11, SKY), ("decide", 3, GREEN), ("screen", 15, ORANGE)]
    figure, axes = plt.subplots(figsize=(6.4, 1.7))
    start_ms = 0
    for name, length_ms, colour in parts:
        axes.barh(0, length_ms, left=start_ms, color=colour, edgecolor="white")
        axes.text(start_ms + length_ms / 2, 0.5, name, ha="center", va="bottom")
        start_ms += length_ms
    axes.set(xlabel="From the newest sample, at the scalp, to the light (ms): an example", yticks=[], ylim=(-0.5, 1.6))
    axes.spines["left"].set_visible(False)
    return figure


def forecast(pilot: Pilot) -> Figure:
    rows = pilot.forecasts.query("70 <= time_s < 74")
    times_s = rows.time_s.to_numpy() + LEAD_MS / 1000
    true = pilot.theta[np.round(times_s * RATE_HZ).astype(int)]
    times_s = times_s - times_s[0]
    figure, (above, below) = plt.subplots(2, figsize=(6.4, 3.6), sharex=True)
    above.plot(times_s, true.real, color=BLUE, label="True theta")
    above.plot(times_s, rows.amplitude_uv * np.cos(np.radians(rows.phase_deg)), color=ORANGE, label="Forecast")
    above.set(ylabel="µV")
    errors_deg = np.abs(np.angle(true * np.exp(-1j * np.radians(rows.phase_deg.to_numpy())), deg=True))
    below.plot(times_s, errors_deg, ".", color=GREY, markersize=3, label="Real error")
    below.plot(times_s, rows.expected_error_deg, color="black", label="Expected error")
    below.set(xlabel="Time (s)", ylabel="Phase error (°)", ylim=(0, 180), yticks=[0, 90, 180])
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def shams(pilot: Pilot) -> Figure:
    times_ms = np.arange(-400, 501, 2)
    figure, axes = plt.subplots(figsize=(6.4, 2.6))
    for is_sham, name, colour in [(0, "Stimulus shown", ORANGE), (1, "Sham", BLUE)]:
        samples = pilot.onsets[pilot.onsets.sham == is_sham]["sample"].to_numpy(int)
        mean = np.mean([pilot.around(pilot.fz, sample, times_ms) for sample in samples], axis=0)
        axes.plot(times_ms, mean - mean[times_ms < 0].mean(), color=colour, linewidth=2, label=name)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set(xlabel="Time from the onset (ms)", ylabel="Mean EEG (µV)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def flicker(_: Pilot) -> Figure:
    times_s = np.linspace(0, 1, 1000)
    lights = {
        "4 Hz flicker:\nneeds screening": (0.5 - 0.5 * np.cos(8 * np.pi * times_s), ORANGE),
        "Quick pictures:\nneed screening": (np.cos(8 * np.pi * times_s) < 0, ORANGE),
        "Slow pictures:\ndo not": (np.cos(2 * np.pi * times_s) < 0, BLUE),
    }
    figure, all_axes = plt.subplots(1, 3, figsize=(7.2, 2), sharey=True)
    for axes, (name, (light, colour)) in zip(all_axes, lights.items(), strict=True):
        axes.fill_between(times_s, light, color=colour)
        axes.set_title(name, fontsize="medium")
        axes.set(xlabel="Time (s)", xticks=[0, 0.5, 1], yticks=[])
    all_axes[0].set_ylabel("Light")
    return figure


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else PROJECT / "docs/pictures"
    plt.switch_backend("agg")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "figure.constrained_layout.use": True})
    with tempfile.TemporaryDirectory() as scratch:
        pilot = run_pilot(Path(scratch))
    for draw in (on_the_peak, phase, lead, forecast, shams, flicker):
        draw(pilot).savefig(folder / f"{draw.__name__.replace('_', '-')}.png", dpi=110)


if __name__ == "__main__":
    main()
