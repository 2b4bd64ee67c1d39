"""The manual's commands and examples work, and the messages that it quotes are ours."""

import re
import runpy
import shlex

import matplotlib
import numpy as np
import pytest
from PIL import Image
from support import PROJECT, scalp, write_edf

pytestmark = pytest.mark.slow

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md")), *sorted(PROJECT.glob("hardware/*.md"))]
SIGNAL = "signals.theta = { channels = 'Fz', band_hz = [4, 7] }"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (PROJECT / page).read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def follow(thetaloop, page):
    """Runs a page's commands in turn, and sees that each file that it tells of is there."""
    for program, *words in commands(page):
        if program == "cd":
            thetaloop.folder /= words[0]
            add_pictures(thetaloop.folder / "pictures")
        else:
            assert program == "thetaloop"
            thetaloop(*words)
    told_of = re.findall(r"`([\w/-]+\.(?:html|tsv|pdf))`", (PROJECT / page).read_text())
    assert told_of
    assert not [name for name in told_of if not any(thetaloop.folder.glob(f"**/{name}"))]


def add_pictures(folder):
    for number in range(24):
        path = folder / ["animals", "tools"][number % 2] / f"{number}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (40, 30), (10 * number, 90, 40)).save(path)


def test_the_tutorials_lead_from_an_empty_folder_to_figures_methods_and_a_dataset(thetaloop):
    follow(thetaloop, "docs/first-pilot.md")
    follow(thetaloop, "docs/to-a-paper.md")
    report = (thetaloop.folder / "data/report.html").read_text()
    assert "in 3 sessions of 3 participants" in report
    assert "sham onsets had a mean absolute error" in report
    assert "another protocol" not in report


def test_the_readmes_command_for_accuracy_gives_an_error_at_the_lead_that_it_states(thetaloop, tmp_path):
    thetaloop("init", ".")
    write_edf(tmp_path / "your-eeg.edf", scalp(seconds=120))
    (command,) = [words for program, *words in commands("README.md") if program == "thetaloop"]
    said = thetaloop(*command).stdout
    assert "mean error" in said
    stated_ms = int(re.search(r"to the stimulus, is (\d+) ms", (PROJECT / "README.md").read_text())[1])
    assert int(re.search(r"decided (\d+) ms ahead", said)[1]) == pytest.approx(stated_ms, abs=2)


def test_every_command_in_the_manual_has_only_flags_that_exist(thetaloop):
    """Those that need a lab are run by the live tests."""
    all_words = [words for page in PAGES for program, *words in commands(page) if program == "thetaloop"]
    assert len(all_words) > 30
    for words in all_words:
        thetaloop(*words, "--help")


def test_every_rig_in_the_manual_is_accepted(thetaloop, tmp_path):
    rigs = [text for page in ["docs/rigs.md", *PROJECT.glob("docs/amplifiers/*.md")] for text in blocks(page, "toml")]
    assert len(rigs) > 6
    for text in rigs:
        (tmp_path / "rig.toml").write_text(f"format = 1\n{text}")
        thetaloop("check", PROJECT / "protocols/flicker-check.toml", "--rig", "rig.toml")


def as_protocols(text):
    """Puts an example into a protocol, or each of its lines into one, as it is a step or a part of one."""
    if text.startswith("format"):
        return [text]
    row = "left = 'builtin:anchor', right = 'builtin:anchor', target = 'builtin:anchor', side = 'left', hue = 9"
    head = f"format = 1\nname = 'p'\n{SIGNAL}\nsignals.alpha = {{ channels = 'Pz', band_hz = [8, 12] }}\n"
    head += f"lists.rows.rows = [{{ {row}, answer = 'old', word = 'oak', cue = 'oak' }}]\n"
    head += "[[parts]]\nname = 'study'\ntrials = 'rows'\nsteps = [{ duration_s = 1 }]\n"
    head += "[[parts]]\nname = 'p'\ntrials = 'rows'\n"
    if text.startswith(("steps", "[[parts.steps]]")):
        return [head + text]
    if text.startswith("show"):
        return [f"{head}[[parts.steps]]\n{text}"]
    forms = {
        "{": "steps = [%s, { duration_s = 1 }]",
        "r": "[[parts.steps]]\n%s",
        "f": "steps = [{ duration_s = 1, show = { shape = 'square', %s } }]",
    }
    return [head + forms[line[0]] % line for line in text.splitlines()]


def test_every_example_of_a_protocol_is_accepted(thetaloop, tmp_path):
    examples = [text for page in ["README.md", "docs/protocols.md", "docs/answers.md"] for text in blocks(page, "toml")]
    assert len(examples) > 8
    for protocol in np.concatenate([as_protocols(text) for text in examples]):
        (tmp_path / "p.toml").write_text(protocol)
        thetaloop("check", "p.toml")


def test_each_message_that_troubleshooting_quotes_is_in_the_program():
    paths = [*PROJECT.glob("src/**/*.rs"), *PROJECT.glob("crates/*/src/**/*.rs")]
    source = re.sub(r"\\\n *", "", "".join(path.read_text() for path in paths))
    messages = re.findall(r"^\| `(.*?)` \|", (PROJECT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert len(messages) > 20
    assert not [message for message in messages if message not in source]


def test_no_page_has_a_blank_left_to_fill():
    assert not [page.name for page in PAGES if re.search(r"@[A-Z]+@|TODO", page.read_text())]


def test_the_script_draws_each_figure_of_the_concepts(binary, tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOOP", str(binary))
    monkeypatch.setattr("sys.argv", ["figures.py", str(tmp_path)])
    with matplotlib.rc_context():
        runpy.run_path(str(PROJECT / "scripts/figures.py"), run_name="__main__")
    shown = re.findall(r"pictures/([\w-]+\.png)", (PROJECT / "docs/concepts.md").read_text())
    assert {*shown, "on-the-peak.png"} == {path.name for path in tmp_path.iterdir()}
