"""Starts `thetaloop serve`, or joins one that is running."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

from ._brain import Brain
from ._link import VERSION, Link, ServerError
from ._values import plain

ADDRESS_FILE = ".server.json"
# Longer than any rig may search for its streams.
MAX_START_S = 900.0


def connect(
    out: str | os.PathLike[str],
    *,
    rig: str | os.PathLike[str] | None = None,
    subject: str | int | None = None,
    session: str | int | None = None,
    **settings: Any,
) -> Brain:
    """Starts a server that records into the folder `out`, or joins the one that does.

    The server is a process of its own. If this script crashes, it goes on recording for ten minutes, and the same call
    joins it again.

    Args:
        out: The session's folder. For a new session, it must be new or empty.
        rig: The rig file. Without one, the only EEG stream is taken, and no delay is allowed for.
        subject: The participant's id.
        session: The session's id.
        **settings: The signal whose phase is forecast: `channels`, `weights`, `reference`, `band_hz`,
            `around_peak_hz` and `target_file`, as in a protocol. Power is measured on the same channels at 8-12 Hz,
            unless the first five are given with `alpha_` before them. Also `calibration_s` and `refit_s`.

    Raises:
        ServerError: A setting is wrong, there is no stream, or the folder holds another session.
    """
    folder = Path(out)
    settings = {key: plain(value) for key, value in settings.items() if value is not None}
    ids = {key: str(value) for key, value in [("subject", subject), ("session", session)] if value is not None}
    expected = settings | ids
    if rig is not None and Path(rig).is_file():
        expected["rig_text"] = Path(rig).read_bytes().replace(b"\0", b"").decode("ascii", "ignore")
    brain = join(folder, expected, None)
    if brain:
        return brain

    arguments = [f"--out={folder}", *(f"--{key}={value}" for key, value in ids.items())]
    if rig is not None:
        arguments.append(f"--rig={os.fspath(rig)}")
    for key, value in settings.items():
        arguments.append(f"--set={key}={json.dumps(value, ensure_ascii=False)}")
    return start(folder, arguments)


def join(folder: Path, expected: dict[str, Any], process: subprocess.Popen[bytes] | None) -> Brain | None:
    """`None` if no server is running there."""
    try:
        address = json.loads((folder / ADDRESS_FILE).read_text())
        link = Link(address["port"])
    except (FileNotFoundError, NotADirectoryError, ConnectionError):
        return None
    try:
        greeting = link.ask("hello", version=VERSION, token=address["token"], settings=expected)
        link.set_clock()
    except BaseException:
        link.close()
        # For a moment, the port of a dying server still takes calls.
        if link.has_hung_up:
            return None
        raise
    return Brain(link, folder, greeting, process)


def start(folder: Path, arguments: list[str]) -> Brain:
    # A pipe would close with this script, or fill up.
    with tempfile.TemporaryFile("a+b") as output:
        process = launch(arguments, output)
        try:
            brain = await_server(folder, process)
        except BaseException:
            process.terminate()
            raise
        output.seek(0)
        said = output.read().decode(errors="replace").strip()
    if brain is None:
        raise ServerError(f"the server did not start:\n{said}")
    print(said, file=sys.stderr)
    return brain


def await_server(folder: Path, process: subprocess.Popen[bytes]) -> Brain | None:
    """`None` if the process ends first."""
    deadline_s = time.monotonic() + MAX_START_S
    while process.poll() is None:
        brain = join(folder, {}, process)
        if brain:
            return brain
        if time.monotonic() > deadline_s:
            raise ServerError(f"the server did not start within {MAX_START_S:.0f} s")
        time.sleep(0.05)
    return None


def launch(arguments: list[str], output: IO[bytes]) -> subprocess.Popen[bytes]:
    """Starts the server where Ctrl-C, and whatever else ends this script, does not reach it."""
    # PsychoPy finds some packages through a path that only its own process has.
    paths = [str(Path(__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    return subprocess.Popen(
        [sys.executable, "-m", "thetaloop", "serve", "--await-task", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        env=environment,
        start_new_session=True,
        creationflags=flags,
    )
