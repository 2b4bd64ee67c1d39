"""Named caps and files of positions, against MNE's montages."""

import mne
import numpy as np
import pytest
from support import Session, scalp, settings, shipped, write_edf

MONTAGES = {
    "biosemi-32": "biosemi32",
    "biosemi-64": "biosemi64",
    "biosemi-128": "biosemi128",
    "egi-64": "GSN-HydroCel-65_1.0",
    "egi-128": "GSN-HydroCel-129",
    "egi-256": "GSN-HydroCel-257",
}
# From the makers' maps.
FZ = {"biosemi-32": "A31", "biosemi-64": "B6", "biosemi-128": "C21", "egi-64": "E6", "egi-128": "E11", "egi-256": "E21"}


def makers_labels(layout, count):
    if layout.startswith("egi"):
        return [f"E{number + 1}" for number in range(count)]
    return [f"{'ABCD'[number // 32]}{number % 32 + 1}" for number in range(count)]


def pilot(thetaloop, labels, layout, *options, code=0):
    noise = np.random.default_rng(0).standard_normal((len(labels), 14 * 100))
    write_edf(thetaloop.folder / "r.edf", dict(zip(labels, scalp(14, 100)["Fz"] + 5 * noise, strict=True)), rate=100)
    (thetaloop.folder / "rig.toml").write_text(f"format = 1\nstream.layout = '{layout}'")
    words = ["--recording", "r.edf", "--rig", "rig.toml", "--out", "out", *settings(calibration_s=10, trials=1)]
    return thetaloop("pilot", shipped("phase-check"), *words, *options, code=code)


def assert_placed_as(channels, positions):
    """Each electrode is on the same side, and has the same nearest neighbours."""
    ours = np.array([[channel["position"]["right"], channel["position"]["forward"]] for channel in channels])
    assert np.corrcoef(ours[:, 0], positions[:, 0])[0, 1] > 0.9
    assert np.corrcoef(ours[:, 1], positions[:, 1])[0, 1] > 0.9
    tenths = np.hypot(*ours.T)
    from_vertex = np.radians(23 * tenths)
    on_sphere = np.c_[ours / np.maximum(tenths, 1e-9)[:, None] * np.sin(from_vertex)[:, None], np.cos(from_vertex)]
    ranked = [np.linalg.norm(each[:, None] - each, axis=2).argsort(axis=1) for each in (on_sphere, positions)]
    assert all(nearest in near for nearest, near in zip(ranked[1][:, 1], ranked[0][:, :6], strict=True))


@pytest.mark.parametrize("layout", MONTAGES)
def test_a_lettered_or_numbered_cap_gets_10_20_names_and_mnes_positions(thetaloop, tmp_path, layout):
    montage = mne.channels.make_standard_montage(MONTAGES[layout]).get_positions()["ch_pos"]
    pilot(thetaloop, makers_labels(layout, len(montage)), layout, *settings(reference="laplacian"))
    channels = Session(tmp_path / "out").manifest["stream"]["channels"]
    assert [channel["alias"] for channel in channels if channel["label"] == "Fz"] == [FZ[layout]]
    if layout in ("biosemi-32", "biosemi-64"):
        assert [channel["label"] for channel in channels] == list(montage)
    assert_placed_as(channels, np.array(list(montage.values())))
    assert "all come out the same" in thetaloop("replay", "out").stdout


def test_a_labs_own_positions_give_a_laplacian_its_neighbours(thetaloop, tmp_path):
    positions = np.array(list(mne.channels.make_standard_montage("easycap-M10").get_positions()["ch_pos"].values()))
    labels = [f"n{number}" for number in range(len(positions))]
    lines = [f"{label}\t{x}\t{y}\t{z}" for label, (x, y, z) in zip(labels, positions, strict=True)]
    (tmp_path / "electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *lines]))
    pilot(thetaloop, labels, "electrodes.tsv", *settings(channel="n0", reference="laplacian"))
    assert_placed_as(Session(tmp_path / "out").manifest["stream"]["channels"], positions)


def test_a_wrong_layout_is_not_used_and_an_unknown_one_is_refused(thetaloop):
    assert "does not fit" in pilot(thetaloop, makers_labels("biosemi", 64), "biosemi-128", code=2).stderr
    assert "biosemi-64" in pilot(thetaloop, ["Fz"], "biosemi-65", code=2).stderr
