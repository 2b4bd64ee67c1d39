"""Phase error, rate and spacing of the pulses of phase-locked-train.toml, at a lead of 20 ms."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import PROJECT, Case, cases_from_command_line, parse, print_table, thetaloop, where

LEAD_MS = 20
TRAIN_S = 10
SETTINGS = {"As shipped": [], "Every cycle, `patience = 0`": ["--set=patience=0"]}


def measure(case: Case, settings: list[str]) -> list[float]:
    """The mean error, the pulses a second, the shortest interval in ms, and the share of pairs in one cycle."""
    params = {"channel": case.channel, "band_hz": list(case.band), "calibration_s": case.calibration_s}
    words = [f"--set={key}={value}" for key, value in (params | {"trials": 800, "train_s": TRAIN_S}).items()]
    words += [f"--recording={case.path}", f"--latency-ms={LEAD_MS}", "--seed=0", *settings]
    with tempfile.TemporaryDirectory() as out:
        thetaloop("pilot", PROJECT / "protocols/phase-locked-train.toml", f"--out={out}", *words)
        rows = parse(Path(out, "events.tsv").read_text())
    rows = where(rows, rows["onset"] < case.end_s)
    trains = where(rows, rows["trial_type"] == "train")
    trains_s = np.minimum(trains["duration"], case.end_s - trains["onset"]).sum()
    pulses = where(rows, np.isfinite(rows["pulse_number"]))
    follows = pulses["pulse_number"][1:] > 1
    intervals_s = np.diff(pulses["onset"])[follows]

    # Two pulses share a cycle if the true phase moves on by less than half a turn between them.
    turns = np.unwrap(np.angle(case.truth)) / (2 * np.pi)
    advances = np.diff(np.interp(pulses["onset"] * case.rate, np.arange(len(turns)), turns))[follows]
    error_deg = case.errors_deg(pulses["onset"], pulses["target_phase_deg"]).mean()
    return [error_deg, len(pulses["onset"]) / trains_s, 1000 * intervals_s.min(), np.mean(advances < 0.5)]


def main() -> None:
    cases = cases_from_command_line(__doc__)
    rows = []
    for name, settings in SETTINGS.items():
        with ProcessPoolExecutor() as pool:
            results = np.array(list(pool.map(measure, cases, [settings] * len(cases))))
        error_deg, rate, _, shared = results.mean(axis=0)
        rows.append([name, f"{error_deg:.1f}°", f"{rate:.2f}", f"{results[:, 2].min():.0f} ms", f"{shared:.1%}"])
    print_table(["", "Mean error", "Pulses a second", "Shortest interval", "Under half a true cycle apart"], rows)


if __name__ == "__main__":
    main()
