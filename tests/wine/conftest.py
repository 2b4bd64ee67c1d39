"""The Windows build under Wine, in a lab with Xvfb. scripts/cross builds it, and runs these."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import Program, wait_until

HERE = Path(__file__).parent
WINE = "/usr/lib/wine/wine64"
WINESERVER = "/usr/lib/wine/wineserver64"


def compile_helpers(folder):
    windows_cc = "x86_64-w64-mingw32-gcc"
    for command in [
        [windows_cc, "-shared", HERE / "bcryptprimitives.c", "-o", "bcryptprimitives.dll"],
        [windows_cc, "-shared", HERE / "inpoutx64.c", "-o", "inpoutx64.dll"],
        [windows_cc, "-municode", HERE / "bystander.c", "-o", "bystander.exe"],
        ["gcc", "-shared", "-fPIC", HERE / "vsync.c", "-o", "vsync.so"],
    ]:
        subprocess.run([*command, "-Wall", "-Werror"], cwd=folder, check=True)


def is_server_listening():
    """No program of Wine's may ask. In a new prefix, it would race the server to choose the folder for their socket."""
    # The lab has a network of its own, so this lists only the lab's sockets.
    return any(line.endswith(" socket") for line in Path("/proc/net/unix").read_text().splitlines())


@contextlib.contextmanager
def wine_server(*first_command):
    server = subprocess.Popen([WINESERVER, "--foreground", "--persistent"])
    try:
        wait_until(is_server_listening)
        # The services that this starts would hold a pipe open.
        subprocess.run([WINE, *first_command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
        yield
    finally:
        # The server then ends its own programs.
        server.send_signal(signal.SIGINT)
        server.wait()


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """A Windows of our own, with the helpers at its root."""
    assert "WINDOWS_BINARY" in os.environ, "run these through scripts/cross"
    folder = tmp_path_factory.mktemp("wine")
    compile_helpers(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WINEPREFIX", str(folder))
        patch.setenv("WINEDEBUG", "-all")
        # It would offer to download these.
        patch.setenv("WINEDLLOVERRIDES", "mscoree=;mshtml=")
        patch.setenv("LC_ALL", "C.UTF-8")
        # Making a prefix starts its services twice, so the tests get a server of their own.
        with wine_server("wineboot", "--init"):
            (folder / "bcryptprimitives.dll").rename(folder / "drive_c/windows/system32/bcryptprimitives.dll")
        with wine_server("cmd", "/c", "exit"):
            yield folder


@pytest.fixture
def wine(prefix, tmp_path, spawn):
    return Program(WINE, tmp_path, spawn)


@pytest.fixture
def windows(prefix, tmp_path, spawn):
    """thetaloop.exe, on a screen with vsync."""
    launcher = prefix / "thetaloop"
    exe = os.environ["WINDOWS_BINARY"]
    launcher.write_text(f'#!/bin/sh\nLD_PRELOAD="{prefix}/vsync.so" exec {WINE} "{exe}" "$@"\n')
    launcher.chmod(0o755)
    return Program(launcher, tmp_path, spawn)


@pytest.fixture
def hold(wine, prefix):
    """Opens a file in another program, until that program's input is closed."""

    def start(path):
        holder = wine.start(prefix / "bystander.exe", "hold", path)
        assert holder.stdout.readline().strip() == "held"
        return holder

    return start
