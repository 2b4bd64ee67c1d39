"""What a release offered keeps working. Never change a folder of tests/released.

At a release, add one. First put into it a protocol and a rig with each new key that no shipped file has, and a
requests.jsonl with each request of the server. Then run: python tests/test_released.py
"""

import ast
import json
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from support import BINARY, PROJECT, Session, assert_has_every_column_and_key, settings

RELEASED = PROJECT / "tests/released"


def output_of(*words):
    return subprocess.check_output([str(word) for word in words], text=True, stderr=subprocess.DEVNULL)


def flags_of(binary, *command):
    """Of this command, and of each within it."""
    text = output_of(binary, *command, "-h")
    found = {" ".join(command): re.findall(r"^ +(?:-\w, )?(--[\w-]+)", text, re.MULTILINE)}
    listed = re.search(r"^Commands:\n((?: .*\n)+)", text, re.MULTILINE)
    for inner in re.findall(r"^  (\w[\w-]*)", listed[1] if listed else "", re.MULTILINE):
        found |= flags_of(binary, *command, inner) if inner != "help" else {}
    return found


def design_of(binary, protocol):
    text = output_of(binary, "check", protocol, "--seed=1", "--subject=01")
    trials = {name: int(count) for name, count in re.findall(r"^Part (.*): \D*(\d+)", text, re.MULTILINE)}
    return {"trials": trials, "minutes": float(re.search(r"([\d.]+) min", text)[1])}


def python_calls():
    """The arguments of each function and method that the package exports, and the fields of each class."""
    package = PROJECT / "bindings/python/thetaloop"
    exported = ast.literal_eval(re.search(r"__all__ = (\[.*?\])", (package / "__init__.py").read_text(), re.DOTALL)[1])
    nodes = [node for path in sorted(package.glob("*.py")) for node in ast.parse(path.read_text()).body]
    found = {}
    for node in nodes:
        if getattr(node, "name", None) not in exported:
            continue
        if isinstance(node, ast.FunctionDef):
            found[node.name] = arguments_of(node)
            continue
        fields = [inner.target.id for inner in node.body if isinstance(inner, ast.AnnAssign)]
        found[node.name] = [field for field in fields if not field.startswith("_")]
        for inner in node.body:
            if not isinstance(inner, ast.FunctionDef):
                continue
            # Users make only a Forecaster themselves.
            if not inner.name.startswith("_") or (node.name, inner.name) == ("Forecaster", "__init__"):
                found[f"{node.name}.{inner.name}"] = arguments_of(inner)
    return found


def arguments_of(function):
    """One that can be given by position has its place after its name."""
    positional = function.args.posonlyargs + function.args.args
    named = [argument.arg for argument in function.args.kwonlyargs]
    return [f"{argument.arg}:{place}" for place, argument in enumerate(positional)] + named


def matlab_calls():
    public = (PROJECT / "bindings/matlab/+thetaloop/Brain.m").read_text().split("methods (Access = private)")[0]
    return re.findall(r"^ +function (?:\w+ = )?(\w+)\(self", public, re.MULTILINE)


def offered(release):
    return json.loads((release / "offered.json").read_text())


def each(pattern):
    paths = sorted(RELEASED.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(RELEASED)))


@each("*/protocols/*.toml")
def test_a_released_protocol_has_the_same_trials_and_length(binary, path):
    then = offered(path.parents[1])["protocols"][path.name]
    now = design_of(binary, path)
    assert now["trials"] == then["trials"]
    assert now["minutes"] == pytest.approx(then["minutes"], rel=0.02, abs=0.1)


@each("*/config/*.toml")
def test_a_released_rig_runs_a_released_protocol_and_each_key_keeps_its_value(thetaloop, tmp_path, path):
    protocol = path.parents[1] / "protocols/phase-check.toml"
    thetaloop("pilot", protocol, "--rig", path, "--out", "out", *settings(trials=3, calibration_s=10))
    session = Session(tmp_path / "out")
    assert len(session.waited) == 3
    for section, keys in tomllib.loads(path.read_text()).items():
        for key, value in keys.items() if isinstance(keys, dict) else ():
            if isinstance(value, int | float):
                # A key that can also take a number for each channel is stored as a list.
                stored = np.ravel(session.manifest["rig"][section][key])
                assert stored.astype(float).tolist() == [value], f"{section}.{key}"


@each("*")
def test_every_released_command_and_flag_is_still_there(binary, path):
    now = flags_of(binary)
    assert not [(it, flag) for it, flags in offered(path)["flags"].items() for flag in flags if flag not in now[it]]


@each("*/requests.jsonl")
def test_every_released_call_of_python_and_matlab_is_still_there(path):
    """The clients came with the server, whose requests test_serve.py sends."""
    then = offered(path.parent)
    now = python_calls()
    assert not [(call, name) for call, names in then["python"].items() for name in names if name not in now[call]]
    assert set(then["matlab"]) <= set(matlab_calls())


def test_every_column_and_key_of_a_stored_session_is_still_written(thetaloop, tmp_path):
    """No pilot can make a task's session, so test_serve.py does this for those."""
    for stored in (PROJECT / "tests/sessions").glob("format-*"):
        (tmp_path / "p.toml").write_text(Session(stored).manifest["protocol_text"])
        thetaloop("pilot", "p.toml", "--out", stored.name)
        assert_has_every_column_and_key(tmp_path / stored.name, stored)


if __name__ == "__main__":
    release = RELEASED / output_of(BINARY, "--version").split()[1]
    for folder in ("protocols", "config"):
        shutil.copytree(PROJECT / folder, release / folder, dirs_exist_ok=True)
    designs = {path.name: design_of(BINARY, path) for path in sorted(release.glob("protocols/*.toml"))}
    names = {"protocols": designs, "flags": flags_of(BINARY), "python": python_calls(), "matlab": matlab_calls()}
    (release / "offered.json").write_text(json.dumps(names, indent=1) + "\n")
