"""The EEG analyses on real recordings, with made-up trials: outcomes that are shuffled, and ones tied to the true phase.

Each recording is one participant. A tied outcome is a hit with a chance of 0.5 + 0.4 cos(phase − 120°).
"""

import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np
from common import Case, cases_from_command_line, parse, print_table, thetaloop
from null_cohorts import write_table

BEST_DEG = 120
SWING = 0.4
SHUFFLED_COHORTS = 20
ANALYSES = {
    "phase": "--frequencies-hz 4-7 --window-s=-0.3,0.1 --channels {0}",
    "predict": "--frequencies-hz 4-7 --window-s 0,0.2 --channels {0},{1}",
}
SHOWN = ["causal:pos", "zero_phase:pos", "causal:best_phase", "zero_phase:best_phase", "absolute"]


def write_trials(case: Case, recording: Path, is_tied: bool, rng: np.random.Generator) -> None:
    onsets_s = 4 + np.cumsum(rng.uniform(0.8, 1.2, int(case.end_s)))
    onsets_s = onsets_s[onsets_s < case.end_s - 3]
    hits = rng.random(len(onsets_s)) < 0.5 + SWING * np.cos(np.angle(case.true_at(onsets_s)) - np.radians(BEST_DEG))
    write_table(
        recording.with_suffix(".tsv"), {"onset": onsets_s, "correct": hits if is_tied else rng.permutation(hits)}
    )


def run_cohort(cases: list[Case], folder: Path, is_tied: bool, seed: int) -> dict[str, tuple[float, float]]:
    """Each test's estimate and p."""
    rng = np.random.default_rng(seed)
    for number, case in enumerate(cases):
        write_trials(case, folder / f"{number}_raw.fif", is_tied, rng)
    found: dict[str, tuple[float, float]] = {}
    for name, options in ANALYSES.items():
        words = options.format(cases[0].channel, "other").split()
        thetaloop("analyze", name, folder, "--out", folder / "out", "--surrogates", 199, "--seed", seed, *words)
        tests = parse((folder / "out/tests.tsv").read_text())
        found |= dict(zip(tests["test"], zip(tests["estimate"], tests["p"], strict=True), strict=True))
        shutil.rmtree(folder / "out")
    return found


def main() -> None:
    cases = cases_from_command_line(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        for number, case in enumerate(cases):
            # The recordings differ in their labels, and `predict` needs a second channel.
            raw = mne.io.read_raw(case.path, verbose="error")
            other = (
                raw.get_data([0])[0] if not np.allclose(1e6 * raw.get_data([0])[0], case.x) else raw.get_data([1])[0]
            )
            info = mne.create_info([cases[0].channel, "other"], case.rate, "eeg")
            copy = mne.io.RawArray([case.x / 1e6, other], info, verbose="error")
            copy.save(Path(scratch, f"{number}_raw.fif"), verbose="error")
        tied = run_cohort(cases, Path(scratch), True, 0)
        shuffled = [run_cohort(cases, Path(scratch), False, 1 + seed) for seed in range(SHUFFLED_COHORTS)]
    rows = []
    for name in SHOWN:
        false_alarms = sum(cohort[name][1] < 0.05 for cohort in shuffled)
        rows.append([f"`{name}`", f"{tied[name][0]:.3g}", f"{tied[name][1]:.2g}", f"{false_alarms} of {len(shuffled)}"])
    print_table(["Test", "Tied: estimate", "p", "Shuffled: p < 0.05"], rows)
    every_p = np.array([p for cohort in shuffled for _, p in cohort.values()])
    print(f"Of all {len(every_p)} tests of shuffled outcomes, {np.mean(every_p < 0.05):.1%} have p < 0.05.")


if __name__ == "__main__":
    main()
