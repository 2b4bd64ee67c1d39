"""How often is each of the analyses' p-values under 0.05, in cohorts that have no effect?

python benches/null_cohorts.py [--cohorts 300] [NAME ...]

The data owe nothing to thetaloop's simulation. They are 1/f noise with theta and alpha, and the same response to every onset.
"""

import argparse
import csv
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import edfio
import numpy as np
from common import BINARY
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import signal

PARTICIPANTS = 8
SURROGATES = 199
RATE = 100
LABELS = ["Fz", "Cz", "Pz", "Oz"]
# The response to the onset is a real effect for these.
NOT_NULL = {"zero_phase:ppc_hits", "zero_phase:ppc_misses", "zero_phase:study_test"}
# This one is known to run high, and says so. It is measured, and held to nothing.
AS_PUBLISHED = "all:published"
# Beside tests.tsv: files with p-values for each participant, or each point.
OWN_PS = {
    "oscore.tsv": ["p", "p_phase_correct", "p_phase_wrong"],
    "targets.tsv": ["p"],
    "accuracy.tsv": ["p"],
    "spectrum.tsv": ["p"],
    "offsets.tsv": ["p_rayleigh", "p_v"],
}


def write_table(path: Path, columns: Mapping[str, ArrayLike]) -> Path:
    rows = zip(*(np.asarray(cells).astype(str) for cells in columns.values()), strict=True)
    path.write_text("".join("\t".join(row) + "\n" for row in [columns, *rows]))
    return path


def noise(rng: Generator, count: int) -> np.ndarray:
    hz = np.fft.rfftfreq(count, 1 / RATE)
    peaks = sum(size / (1 + (hz - at) ** 2) for at, size in [(rng.uniform(4.5, 6.5), 0.5), (rng.uniform(9, 11), 0.5)])
    sources = np.fft.irfft(np.fft.rfft(rng.standard_normal((6, count))) * np.sqrt(1 / (hz + 0.5) + peaks), count)
    return 12 * rng.standard_normal((len(LABELS), 6)) @ sources + rng.standard_normal((len(LABELS), count))


def write_recording(
    path: Path, rng: Generator, gap: int, columns: Mapping[str, np.ndarray], added: Iterable[np.ndarray] = ()
) -> Path:
    """`gap` is the least number of samples between trials. `added` has something for each trial, as channels by samples."""
    onsets = 300 + np.cumsum(rng.integers(gap, gap + RATE // 2, len(next(iter(columns.values())))))
    data = noise(rng, (onsets[-1] // RATE + 7) * RATE)
    t = np.arange(60) / RATE
    evoked = 15 * np.sin(2 * np.pi * 5 * t) * np.exp(-t / 0.12)
    data += signal.lfilter(evoked, 1, np.isin(np.arange(data.shape[1]), onsets + 6))
    for onset, more in zip(onsets, added, strict=False):
        data[:, onset : onset + more.shape[1]] += more
    signals = [
        edfio.EdfSignal(x, RATE, label=name, physical_dimension="uV") for name, x in zip(LABELS, data, strict=True)
    ]
    edfio.Edf(signals).write(path.with_suffix(".edf"))
    write_table(path.with_suffix(".tsv"), {"onset": onsets / RATE, **columns})
    return path.with_suffix(".edf")


def answers(path: Path, rng: Generator) -> Path:
    """Response times of four shapes, of which only one is a gamma."""
    count = 120
    shapes = [
        rng.gamma(6, 0.2, count),
        rng.lognormal(0, 0.4, count),
        rng.normal(0.6, 0.08, count) + rng.exponential(0.4, count),
        rng.uniform(0.5, 2.5, count),
    ]
    columns = {
        "response_time": shapes[rng.integers(4)].round(4),
        "correct": rng.random(count) < rng.uniform(0.7, 0.85),
        "condition": np.arange(count) % 3,
        "lag_s": rng.integers(0, 31, count) / 60,
    }
    return write_table(path.with_suffix(".tsv"), columns)


def study_and_test(path: Path, rng: Generator) -> Path:
    hits = rng.permutation(60) < rng.integers(30, 49)
    none = np.full(60, "n/a")
    columns = {"item": np.tile(np.arange(60), 2), "later_correct": np.r_[hits, none], "correct": np.r_[none, hits]}
    return write_recording(path, rng, 2 * RATE, columns)


def flicker(path: Path, rng: Generator) -> Path:
    """The localisers drive two sources. In the pairs, the visual one has a phase of its own."""
    seen = np.repeat(["0", "n/a", "0"], [12, 12, 48])
    heard = np.r_[["n/a"] * 12, ["0"] * 12, ["0", "180"] * 24]
    t = np.arange(3 * RATE) / RATE

    def response(trial: int) -> np.ndarray:
        slip = rng.uniform(0, 2 * np.pi) * (trial >= 24)
        visual = np.outer([0, 0, 20, 40], np.sin(2 * np.pi * 4 * t + slip)) * (seen[trial] != "n/a")
        return (
            visual + np.outer([20, 40, 0, 0], np.sin(2 * np.pi * 4 * t)) * {"0": 1, "180": -1, "n/a": 0}[heard[trial]]
        )

    later = np.r_[["n/a"] * 24, rng.random(48) < 0.5]
    columns = {"visual_offset_deg": seen, "auditory_offset_deg": heard, "later_correct": later}
    return write_recording(path, rng, 550, columns, map(response, range(72)))


def clips(path: Path, rng: Generator) -> Path:
    source = np.r_[np.tile(np.arange(18) % 3, 2), ["n/a"] * 8]
    columns = {
        "item": np.r_[np.tile(np.arange(18), 2), 18:26],
        "source": source,
        "correct": np.repeat(["n/a", "1"], [18, 26]),
    }
    order = np.r_[rng.permutation(18), 18 + rng.permutation(26)]
    return write_recording(path, rng, 6 * RATE, {name: cells[order] for name, cells in columns.items()})


DESIGNS: dict[str, tuple[Callable[[Path, Generator], Path], str]] = {
    "behaviour": (answers, ""),
    "cue-lag": (answers, ""),
    "oscore": (answers, ""),
    "phase": (study_and_test, "--frequencies-hz 4-7 --window-s -0.3,0.1 --channels Fz,Cz --learn"),
    "predict": (study_and_test, "--frequencies-hz 4-7 --window-s 0,0.2"),
    "entrainment": (flicker, ""),
    "reinstatement": (clips, "--frequencies-hz 7-9 --replay-hz 8 --channels Fz,Cz"),
}


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t")) if path.exists() else []


def one_cohort(name: str, seed: int, binary: Path) -> list[tuple[str, str]]:
    (make, options) = DESIGNS[name]
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as scratch:
        inputs = [make(Path(scratch, str(number)), rng) for number in range(PARTICIPANTS)]
        out = Path(scratch, "out")
        words = [binary, "analyze", name, *inputs, "--out", out, "--seed", seed, "--surrogates", SURROGATES]
        done = subprocess.run([*map(str, words), *options.split()], check=False, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        found = [(row["test"], row["p"]) for row in read_rows(out / "tests.tsv") if row["test"] not in NOT_NULL]
        for file, columns in OWN_PS.items():
            found += [(f"{file}:{column}", row[column]) for row in read_rows(out / file) for column in columns]
    return found


def p_values(name: str, cohorts: int, binary: Path = BINARY) -> dict[str, list[float]]:
    by_test: dict[str, list[float]] = defaultdict(list)
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda seed: one_cohort(name, seed, binary), range(cohorts)):
            for test, p in found:
                by_test[test] += [] if p == "n/a" else [float(p)]
    return by_test


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--cohorts", type=int, default=300)
    args = parser.parse_args()
    print("analysis\ttest\tp_values\tpercent_under_0.05")
    for name in args.names:
        for test, ps in p_values(name, args.cohorts).items():
            print(f"{name}\t{test}\t{len(ps)}\t{100 * np.mean(np.array(ps) < 0.05):.1f}", flush=True)


if __name__ == "__main__":
    main()
