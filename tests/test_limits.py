"""Files that are huge, or say that they are. Each must be dealt with in 1.5 GB."""

import json
import resource
import struct
import zlib

import openpyxl
import pylsl
import pytest
from support import scalp, shipped, write_edf, write_protocol
from test_formats import make_xdf, write_brainvision, write_fif, xdf_header

pytestmark = pytest.mark.slow


def capped(most_bytes=1_500_000_000):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))}


def patched(path, offset, new):
    old = path.read_bytes()
    path.write_bytes(old[:offset] + new + old[offset + len(new) :])
    return path


def replaced(path, old, new):
    return patched(path, 0, path.read_bytes().replace(old, new, 1))


def holding(path, content):
    path.write_bytes(content)
    return path


def edf(folder):
    return write_edf(folder / "a.edf", scalp(seconds=3))


LIES = {
    "has no whole header": lambda folder: patched(edf(folder), 252, b"9999"),
    "records of 2000": lambda folder: patched(edf(folder), 256 + 7 * 216, b"99999999"),
    "at 25000000000.0 Hz": lambda folder: patched(edf(folder), 244, b"1e-8    "),
    "states 2000000000 channels": lambda folder: replaced(
        write_brainvision(folder), b"Channels=6", b"Channels=2000000000"
    ),
    "at inf Hz": lambda folder: replaced(write_brainvision(folder), b"Interval=4000", b"Interval=0"),
    "claims 2000000000 channels": lambda folder: holding(
        folder / "a", b"XDF:" + xdf_header(1, "a", "EEG", 2e9, 9, "int8")
    ),
    "none of its streams": lambda folder: holding(
        folder / "a", b"XDF:\x08" + struct.pack("<Q", 2**60) + make_xdf()[4:]
    ),
    "nested too deeply": lambda folder: holding(
        folder / "a", b"XDF:" + xdf_header(1, "<a>" * 99_999, "", 1, 9, "int8")
    ),
    "no continuous data": lambda folder: patched(write_fif(folder), 8, struct.pack(">i", 2**31 - 1)),
    "does not start as": lambda folder: "/dev/zero",
}


@pytest.mark.parametrize("said", LIES)
def test_a_header_that_lies_is_an_error_and_not_an_allocation(thetaloop, tmp_path, said):
    assert said in thetaloop("info", LIES[said](tmp_path), code=2, **capped(100_000_000)).stderr


def test_a_long_recording_is_streamed(thetaloop, tmp_path):
    header = write_brainvision(tmp_path)
    with (tmp_path / "a.eeg").open("ab") as data:
        data.truncate(120_000_000)
    said = json.loads(thetaloop("info", header, "--json", **capped(30_000_000)).stdout)
    assert said["samples"] == 10_000_000


def png(width, height):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    size = chunk(b"IHDR" + struct.pack(">IIBBBBB", width, height, 1, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + size + chunk(b"IDAT" + zlib.compress(bytes(1000))) + chunk(b"IEND")


def with_table(folder, name, content):
    if content is None:
        book = openpyxl.Workbook()
        book.active["A1"] = "word"
        book.active["A2"] = "a"
        book.active["XFD1048576"] = "stray"
        book.save(folder / name)
    else:
        (folder / name).write_text(content)
    return write_protocol(folder, ["{ duration_s = 1 }"], "'all'", f"lists.all.table = '{name}'")


def with_picture(folder, picture):
    return write_protocol(folder, [f"{{ show = {{ picture = '{picture}' }}, duration_s = 1 }}"])


EXCESSES = {
    "is over 16 MB": lambda folder: "/dev/zero",
    "from 0 to 100000": lambda folder: write_protocol(folder, ["{ duration_s = 1 }"], 10**12),
    "steps, stimuli and cells": lambda folder: write_protocol(folder, ["{ duration_s = 1 }"] * 500, 100_000),
    "past 100000 trials, or": lambda folder: write_protocol(
        folder, [f"{{ show = {{ text = '{'x' * 10**6}' }}, duration_s = 1 }}"], 100_000
    ),
    "not valid TOML": lambda folder: write_protocol(folder, ["[" * 100_000]),
    "recurs": lambda folder: holding(folder / "p.toml", b"format = 1\n" + b"parts." * 50_000 + b"name = 'a'"),
    "row 1048576, column 16384": lambda folder: with_table(folder, "t.xlsx", None),
    "200000 rows": lambda folder: with_table(folder, "t.csv", "word\n" + "a\n" * 5_000_000),
    "256 columns": lambda folder: with_table(folder, "t.csv", "a," * 5_000_000),
    "60000 by 60000 pixels": lambda folder: with_picture(folder, holding(folder / "a.png", png(60_000, 60_000))),
    "it is not a file": lambda folder: with_picture(folder, "/dev/zero"),
}


@pytest.mark.parametrize("said", EXCESSES)
def test_a_protocol_past_a_limit_is_refused_with_that_limit(thetaloop, tmp_path, said):
    assert said in thetaloop("check", EXCESSES[said](tmp_path), code=2, **capped()).stderr


@pytest.mark.parametrize(
    ("channels", "rate", "said"), [(5000, 500, "4096 channels"), (4, 1e9, "200000 Hz"), (4000, 500, "would take")]
)
@pytest.mark.live
def test_a_stream_past_a_limit_is_refused(thetaloop, tmp_path, channels, rate, said):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("wide", "EEG", channels, rate, "int8", ""))
    words = ["run", shipped("phase-check"), "--set=channel=Ch1", "--set=calibration_s=1800", "--out=out", "--yes"]
    assert said in thetaloop(*words, code=2, **capped()).stderr
    assert not outlet.have_consumers()


@pytest.mark.parametrize("subject", ["../other", "/etc", "a\\b", "..", "", "=1+1", "x" * 65])
def test_a_subject_id_cannot_be_a_path(thetaloop, tmp_path, subject):
    assert (
        "cannot be the id"
        in thetaloop("pilot", shipped("phase-check"), "--subject", subject, "--out=out", code=2).stderr
    )
    assert not list(tmp_path.iterdir())
