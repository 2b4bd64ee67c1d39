"""These tests run the real program, and judge it with tools that we did not write."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from serial_box import SerialBox
from support import BINARY, Program, prefer


def lab_state():
    """What has gone wrong with the lab's servers, and for how long a hypervisor has kept the average core from us."""
    faults = Path(os.environ.get("THETALOOP_LAB_FAULTS", os.devnull)).read_text()
    stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
    return faults, stolen_ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count(), time.monotonic()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Adds the state of the lab to a failure. It helps to find the cause, and excuses nothing."""
    faults, stolen_s, start_s = lab_state()
    try:
        return (yield)
    except Exception as failure:
        faults_now, stolen_now_s, end_s = lab_state()
        stolen_share = (stolen_now_s - stolen_s) / (end_s - start_s)
        failure.add_note(f"A hypervisor took {stolen_share:.0%} of the time. {faults_now[len(faults) :]}")
        raise


@pytest.fixture(autouse=True)
def inside_the_virtual_lab(request):
    if not request.node.get_closest_marker("install") and os.environ.get("THETALOOP_VIRTUAL_LAB") != "inside":
        pytest.exit("run these through scripts/test, or scripts/virtual-lab, which keeps LSL off the network", 2)


@pytest.fixture
def spawn():
    """Starts processes that end with the test."""
    processes = []

    def start(*words, **options):
        processes.append(subprocess.Popen([str(word) for word in words], **options))
        return processes[-1]

    yield start
    unwatched = [process for process in processes if process.returncode is None]
    has_panicked = False
    for process in processes:
        process.kill()
        errors = process.communicate()[1] or ""
        # pytest shows it if the test failed.
        print(errors, end="")
        if process in unwatched and "panicked" in str(errors):
            has_panicked = True
    assert not has_panicked, "a program panicked, and the test did not notice"


@pytest.fixture(scope="session", autouse=True)
def binary(tmp_path_factory):
    """A copy, which a build in the meantime cannot replace."""
    return shutil.copy(BINARY, tmp_path_factory.mktemp("bin"))


@pytest.fixture
def thetaloop(binary, tmp_path, spawn):
    return Program(binary, tmp_path, spawn)


def browser_scope(fixture_name, config):
    """A browser takes seconds to start, so it is kept. Only a process with live tests closes it after each file."""
    return "session" if config.getoption("markexpr").startswith("not live") else "module"


@pytest.fixture(scope=browser_scope)
def browser():
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    assert shutil.which("chromium"), "there is no chromium; run scripts/setup test"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=Path(__file__).with_name("chromium"), args=flags)


@pytest.fixture
def page(browser):
    """A tab of headless Chromium, as large as a laptop's. It must end with no script error, and nothing fetched."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    errors = []
    addresses = []
    page.on("pageerror", errors.append)
    page.on("request", lambda request: addresses.append(request.url))
    # Beside two live tests, a browser at idle priority can get next to no time for as long as they last.
    page.set_default_timeout(240_000)
    expect.set_options(timeout=240_000)
    yield page
    page.close()
    assert not errors
    assert all(address.startswith(("file:", "data:", "http://127.0.0.1:")) for address in addresses)


@pytest.fixture
def x_display(spawn):
    """An X11 screen with no vsync, for PsychoPy and Psychtoolbox. It is small, since it is drawn in software."""
    options = ["-screen", "0", "320x240x24", "-noreset", "-nolisten", "tcp", "-displayfd", "1"]
    server = spawn("Xvfb", *options, stdout=subprocess.PIPE)
    yield f":{int(server.stdout.readline())}"
    # Killed, it would leave its socket behind.
    server.terminate()
    server.wait()


@pytest.fixture
def box():
    with SerialBox() as box:
        yield box


@pytest.fixture
def amplifier(spawn, request):
    """Starts a pylsl stream in another process."""
    assert request.node.get_closest_marker("live"), "only a live test has a network to itself"

    def start(*options, clock_ahead_s=0, wrapper=(), **how):
        if clock_ahead_s:
            wrapper = [*wrapper, "unshare", "--time", "--monotonic", clock_ahead_s, "--kill-child"]
        command = [*wrapper, sys.executable, Path(__file__).with_name("amplifier.py"), *options]
        process = spawn(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, **how)
        process.start_time = float(process.stdout.readline()) - clock_ahead_s
        prefer(process.pid)
        process.suffer = lambda fault: process.stdin.write(f"{fault}\n".encode())
        return process

    return start
