"""A pytest plugin, by which several processes share one list of tests. It also closes ways of passing quietly."""

import gc
import hashlib
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--queue", type=Path, help="run only the tests that no other process has claimed in this folder")
    parser.addoption("--failures", type=Path, help="add the name of each test that fails to this file")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keeps the garbage collector off the libraries that the tests import, which it would search for seconds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def is_slow(item):
    """Live tests all take seconds, and keep their order."""
    return bool(item.get_closest_marker("slow")) and not item.get_closest_marker("live")


def claim(queue, item):
    try:
        (queue / hashlib.sha256(item.nodeid.encode()).hexdigest()).mkdir()
    except FileExistsError:
        return False
    return True


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    queue = session.config.getoption("queue")
    if queue is None or session.testsfailed:
        return None
    # With short tests last, the processes end together.
    items = sorted(session.items, key=is_slow, reverse=True)
    ours = (item for item in items if claim(queue, item))
    item = next(ours, None)
    while item:
        # pytest must know the next test, to tell which fixtures to keep.
        following = next(ours, None)
        item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        item = following
    return True


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped or hasattr(report, "wasxfail"):
        vars(report).pop("wasxfail", None)
        report.outcome = "failed"
        report.longrepr = f"A test may not be skipped, or be expected to fail: {report.longrepr}"
    if report.failed and (failures := item.config.getoption("failures")):
        with failures.open("a") as file:
            print(item.nodeid, file=file)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"A file of tests may not be skipped: {report.longrepr}"
    return report
