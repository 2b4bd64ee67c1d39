"""Pictures, animations and sounds in the forms in which labs have them."""

import subprocess

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile
from support import LAB_RIG

STILLS = ["a.png", "b.JPG", "c.jfif", "d.bmp", "e.tif", "f.TIFF", "g.webp", "h.gif"]


def write_protocol(folder, *steps, head="", trials=1):
    parts = f"[[parts]]\nname = 'p'\ntrials = {trials}\nsteps = [{', '.join(steps)}]"
    (folder / "p.toml").write_text(f"format = 1\nname = 'n'\n{head}\n{parts}")
    return "p.toml"


@pytest.fixture
def screens(thetaloop, tmp_path):
    """Pilots a step for each element. Gives their screenshots, and what was said."""

    def pilot(*elements, background=0):
        steps = [f"{{ name = 's{n}', show = {{ {shown} }}, duration_s = 0.5 }}" for n, shown in enumerate(elements)]
        protocol = write_protocol(tmp_path, *steps, head=f"background = {background}")
        said = thetaloop("pilot", protocol, "--rig", LAB_RIG, "--out", "out", "--screenshots", "s").stderr
        paths = sorted((tmp_path / "s").iterdir())
        assert len(paths) == len(elements)
        return [np.asarray(Image.open(path).convert("RGB"), int) for path in paths], said

    return pilot


def centre(screen):
    return screen[screen.shape[0] // 2, screen.shape[1] // 2]


def test_a_pool_takes_every_picture_format_and_names_what_it_leaves_out(thetaloop, tmp_path):
    pool = tmp_path / "pool"
    (pool / "a/b/c/d").mkdir(parents=True)
    for name in STILLS:
        Image.new("RGB", (8, 8), "red").save(pool / name)
    for name in ("phone.heic", "a/notes.txt", "Thumbs.db", "._a.png"):
        (pool / name).write_text("other")
    head = f"[lists.l]\ndesign = 'items'\nitems = 'pool'\ncount = {len(STILLS)}"
    step = "{ show = { picture = '$target' }, duration_s = 1 }"
    done = thetaloop("check", write_protocol(tmp_path, step, head=head, trials="'l'"))
    assert f"{len(STILLS)} pictures" in done.stdout
    assert "leave out a/b/c/d/ (too deep), a/notes.txt, phone.heic:" in done.stderr


def test_each_picture_format_is_shown_in_its_colours(screens, tmp_path):
    for name in STILLS:
        Image.new("RGB", (16, 16), (200, 100, 50)).save(tmp_path / name)
    for screen in screens(*(f"picture = '{name}'" for name in STILLS))[0]:
        assert centre(screen) == pytest.approx([200, 100, 50], abs=4)


def test_an_animation_in_any_format_is_a_film_of_its_own_length(thetaloop, tmp_path):
    frames = [Image.new("RGB", (16, 16), (40 * step, 0, 0)) for step in range(1, 4)]
    for name in ("a.gif", "a.png", "a.webp"):
        frames[0].save(tmp_path / name, save_all=True, append_images=frames[1:], duration=[200, 500, 300])
        for duration_s, is_too_short in [(1, False), (1.2, True)]:
            step = f"{{ show = {{ film = '{name}' }}, duration_s = {duration_s} }}"
            said = thetaloop("check", write_protocol(tmp_path, step)).stderr
            assert ("ends before its step" in said) == is_too_short, name


@pytest.mark.parametrize(("side_px", "ending"), [(12, "png"), (900, "png"), (12, "mov"), (900, "mov")])
def test_the_colour_of_transparent_pixels_never_shows(screens, tmp_path, side_px, ending):
    rows, columns = np.indices((side_px, side_px)) / side_px - 0.5
    is_visible = np.hypot(rows, columns) < 0.3
    for hidden in (0, 255):
        pixels = np.where(is_visible[..., None], [128, 128, 128, 255], [hidden, hidden, hidden, 0])
        Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / f"{hidden}.png")
        film = ["ffmpeg", "-v", "error", "-i", f"{hidden}.png", "-c:v", "qtrle", f"{hidden}.mov"]
        subprocess.run(film, cwd=tmp_path, check=True)
    # A grey disc on the same grey has no outline, light or dark.
    (dark, light), _ = screens(*(f"picture = '{hidden}.{ending}'" for hidden in (0, 255)), background=0.2158)
    assert np.array_equal(dark, light)
    assert np.abs(light - 128).max() <= 2


def test_check_and_pilot_say_what_is_done_to_stereo_that_is_panned(thetaloop, tmp_path):
    tone = (10_000 * np.sin(np.arange(8000) / 3)).astype(np.int16)
    files = {"mono.wav": tone, "left.wav": np.c_[tone, 0 * tone], "opposed.wav": np.c_[tone, -tone]}
    for name, samples in files.items():
        wavfile.write(tmp_path / name, 8000, samples)
    whole = write_protocol(tmp_path, *(f"{{ play = '{name}', duration_s = 0.5 }}" for name in files))
    assert ".wav" not in thetaloop("check", whole).stderr
    steps = [f"{{ play = {{ sound = '{name}', pan = 'right' }}, duration_s = 0.5 }}" for name in files]
    protocol = write_protocol(tmp_path, *steps)
    for words in (["check", protocol], ["pilot", protocol, "--out", "out"]):
        said = thetaloop(*words).stderr
        assert "in left.wav, the channels are mixed to one" in said
        assert "mono.wav" not in said
        assert "in opposed.wav, the channels are in antiphase" in said


def test_two_stimuli_that_are_one_file_under_two_names_are_named(thetaloop, tmp_path):
    for name, colour in [("dog.png", "red"), ("dog - Copy.png", "red"), ("cat.png", "blue")]:
        Image.new("RGB", (9, 9), colour).save(tmp_path / name)
    steps = [f"{{ show = {{ picture = '{path.name}' }}, duration_s = 1 }}" for path in tmp_path.glob("*.png")]
    assert (
        "copies of one file: dog - Copy.png and dog.png\n"
        in thetaloop("check", write_protocol(tmp_path, *steps)).stderr
    )
