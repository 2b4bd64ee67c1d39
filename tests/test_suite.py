"""The suite's own rules, tried on small suites whose tests fail to order."""

import os
import shutil
import subprocess
import sys

import pytest
from support import PROJECT, spared

pytestmark = pytest.mark.slow

HEAD = """
import os, pathlib, pytest, threading

def attempt(name):
    with open(name, "a") as file:
        file.write("x")
    return len(pathlib.Path(name).read_text())

@pytest.mark.live
@pytest.mark.parametrize("name", ["a", "b c"])
def test_live(name):
    attempt(name)

def test_other():
    attempt("other")
"""


@pytest.fixture
def scripts_test(tmp_path):
    """Runs a copy of scripts/test on the given tests, with no lab, and a cargo that exits as it is told to."""

    def stand_in(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    def run(tests, cargo="true", options=()):
        stand_in("scripts/setup", "true")
        stand_in("scripts/keep-awake", "true")
        stand_in("scripts/virtual-lab", 'exec "$@"')
        stand_in("scripts/in-memory", 'exec "$@"')
        stand_in("tests/cargo", cargo)
        stand_in(".venv/bin/python", f'exec "{sys.executable}" "$@"')
        for name in ["pyproject.toml", "scripts/test", "scripts/aside", "tests/suite.py", "tests/sharing.py"]:
            shutil.copy(PROJECT / name, tmp_path / name)
        (tmp_path / "tests/test_it.py").write_text(HEAD + tests)
        environment = {"PATH": f"{tmp_path}/tests:{os.environ['PATH']}", "THETALOOP_ASIDE": "inside"}
        command = [tmp_path / "scripts/test", *options]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)
        return done.returncode, done.stdout

    return run


def attempts(folder, *names):
    return [len((folder / name).read_text()) for name in names]


def test_the_quick_loop_runs_all_but_the_live_tests_and_fails_with_them(scripts_test, tmp_path):
    code, output = scripts_test("", cargo="echo $1 >>cargo", options=["--quick"])
    assert code == 0, output
    assert attempts(tmp_path, "other") == [1], output
    assert not (tmp_path / "a").exists(), output
    assert (tmp_path / "cargo").read_text().split() == ["test", "build", "test"]
    assert scripts_test("def test_wrong(): assert 1 == 2", options=["--quick"])[0] == 1


def test_a_live_test_that_fails_is_shown_run_again_and_counted(scripts_test, tmp_path):
    code, output = scripts_test("@pytest.mark.live\ndef test_flaky(): assert attempt('flaky') > 1, 'the first ' * 2")
    assert code == 0, output
    assert output.endswith("\nReruns: 1\n"), output
    assert "the first the first" in output
    assert "Run again: tests/test_it.py::test_flaky" in output
    assert attempts(tmp_path, "a", "b c", "other", "flaky") == [1, 1, 1, 2]


def test_a_live_test_gets_no_third_attempt(scripts_test, tmp_path):
    code, output = scripts_test("@pytest.mark.live\ndef test_bad(): assert attempt('bad') > 2")
    assert code == 1, output
    assert output.endswith("\nReruns: 1\n"), output
    assert attempts(tmp_path, "bad") == [2]


QUIET_FAILURES = """
def test_flaky(): assert attempt('flaky') > 1
def test_skipped(): pytest.skip()
@pytest.mark.xfail
def test_excused(): assert False
def test_returns(): return False
def test_thread():
    thread = threading.Thread(target=lambda: 1 / 0)
    thread.start()
    thread.join()
"""


def test_no_other_test_is_run_again_and_none_can_fail_quietly(scripts_test, tmp_path):
    code, output = scripts_test(QUIET_FAILURES)
    assert code == 1, output
    assert output.endswith("\nReruns: 0\n"), output
    assert attempts(tmp_path, "flaky") == [1]
    for name in ["flaky", "skipped", "excused", "returns", "thread"]:
        assert f"FAILED tests/test_it.py::test_{name}" in output


@pytest.mark.parametrize(
    ("tests", "cargo"),
    [
        ("@pytest.mark.live\ndef test_dies(): os._exit(1)", "true"),
        ("", 'test "$3" != --quiet'),
        ("", "false"),
    ],
    ids=["a lab dies", "a Rust test fails", "the build fails"],
)
def test_a_failure_outside_the_python_tests_fails_the_run_and_the_count_is_still_last(scripts_test, tests, cargo):
    code, output = scripts_test(tests, cargo)
    assert code == 1, output
    assert output.endswith("\nReruns: 0\n"), output


def test_flags_excuse_no_more_rows_than_a_test_allows():
    rows = [{"flags": flags} for flags in ["n/a", "late_sound", "dropped_frame|sound_dropout", "n/a"]]
    assert list(spared(rows, "sound_dropout", share=0.75)) == [True, True, False, True]
    with pytest.raises(AssertionError, match="only 2 of 4"):
        spared(rows, "sound_dropout", "late_sound", share=0.75)
    with pytest.raises(AssertionError, match="only 0 of 0"):
        spared([], "sound_dropout", share=0.75)
