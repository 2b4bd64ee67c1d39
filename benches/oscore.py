"""How often does `analyze oscore` find a rhythm that is planted in response times like a study's own?

python benches/oscore.py TABLE

TABLE has the columns subject, part, response_time and correct. Each person keeps their number of right answers. Their
times are drawn anew from a log-normal fit, and thinned by 1 + depth · cos(2π f t), with a phase of their own.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import parse, print_table, thetaloop, where

RHYTHM_HZ = 4
DEPTHS = [0, 0.3, 0.6, 1]
SURROGATES = 199
MIN_RIGHT = 10


def planted(times_s: np.ndarray, depth: float, rng: np.random.Generator) -> np.ndarray:
    logs = np.log(times_s)
    drawn_s = rng.lognormal(logs.mean(), logs.std(), 20 * len(times_s))
    wave = np.cos(2 * np.pi * (RHYTHM_HZ * drawn_s + rng.random()))
    return drawn_s[2 * rng.random(len(drawn_s)) < 1 + depth * wave][: len(times_s)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    trials = pd.read_csv(parser.parse_args().table, sep="\t").query("correct == 1 and response_time > 0.001")
    trials = trials.groupby(["part", "subject"]).filter(lambda own: len(own) >= MIN_RIGHT)
    rng = np.random.default_rng(0)
    people = trials.groupby(["part", "subject"]).response_time
    cells: dict[str, list[str]] = {part: [f"{counts.median():.0f}"] for part, counts in people.size().groupby("part")}
    for depth in DEPTHS:
        with tempfile.TemporaryDirectory() as scratch:
            times_s = people.transform(lambda own, depth=depth: planted(own.to_numpy(), depth, rng))
            trials.assign(response_time=times_s).to_csv(f"{scratch}/t.csv", index=False)
            thetaloop("analyze", "oscore", f"{scratch}/t.csv", "--out", f"{scratch}/out", "--surrogates", SURROGATES)
            scores = parse(Path(scratch, "out/oscore.tsv").read_text())
        for part, row in cells.items():
            own = where(scores, (scores["part"] == part) & (scores["included"] == 1))
            row.append(f"{np.mean(own['p'] < 0.05):.0%} ({np.mean(own['z'] > 1.645):.0%})")
    print("People with p < 0.05, and in brackets with the published z over 1.645")
    header = ["Part", "Right answers", *(f"Depth {depth}" for depth in DEPTHS)]
    print_table(header, [[part, *row] for part, row in cells.items()])


if __name__ == "__main__":
    main()
