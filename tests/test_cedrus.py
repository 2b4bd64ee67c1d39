"""Cedrus's boxes, as emulated on a pty. No real one has been tried."""

import os
import select
import sys
import time
import types

import numpy as np
import pytest
from support import Session, column, finish, listen_and_start, next_marker, wait_until, write_protocol
from xid_box import XidBox

BOXES = {
    "RB-540": (b"2", b"1", b"2"),
    "RB-840": (b"2", b"3", b"2"),
    "RB-730": (b"2", b"2", b"1"),
    "StimTracker Quad": (b"S", b"2", b"2"),
}
WIRED = [1, 3, 4, 6]
# The numbers of those buttons. Cedrus's library counts from 0, except on a StimTracker.
NUMBERS = {"RB-540": [1, 2, 3, 5], "RB-840": [4, 2, 3, 7], "RB-730": WIRED, "StimTracker Quad": WIRED}
QUESTION = "{ show = 'fixation', marker = 200, respond = { keys = [1, 2, 3, 4, 5, 6, 7, 8] } }"


class Ftdi:
    """Stands in for the driver of the box's USB chip."""

    def __init__(self, port):
        self.file = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def write(self, data):
        return os.write(self.file, data)

    def read(self, count):
        data = b""
        while len(data) < count and select.select([self.file], [], [], 30)[0]:
            data += os.read(self.file, count - len(data))
        return data

    def __getattr__(self, _):
        return lambda *_: None


@pytest.mark.parametrize("name", BOXES)
def test_cedruss_own_library_takes_the_emulation_for_that_box(name, monkeypatch):
    with XidBox(*BOXES[name]) as box:
        chip = Ftdi(box.port)
        driver = types.SimpleNamespace(createDeviceInfoList=lambda: 1, open=lambda _: chip, DeviceError=OSError)
        for module in [module for module in sys.modules if module.startswith("pyxid2")]:
            monkeypatch.delitem(sys.modules, module)
        monkeypatch.setitem(sys.modules, "ftd2xx", driver)
        import pyxid2

        (device,) = pyxid2.get_xid_devices()
        assert device.device_name == f"Cedrus {name}"
        numbers = []
        for wired in WIRED:
            box.push(wired)
            for _ in range(2):
                device.poll_for_response()
            down, up = device.get_next_response(), device.get_next_response()
            assert down["pressed"]
            assert not up["pressed"]
            numbers.append(down["key"] + (not box.has_long_packets))
        assert numbers == NUMBERS[name]
        if name != "RB-730":
            device.set_lines(200)
            wait_until(lambda: box.lines[-1][1] == 200)


@pytest.mark.live
@pytest.mark.parametrize("name", ["RB-840", "StimTracker Quad"])
def test_one_box_takes_codes_and_gives_presses_with_its_own_times(thetaloop, name, tmp_path):
    # It has been left in the mode in which it sends ASCII.
    with XidBox(*BOXES[name], mode=b"3") as box:
        rig = thetaloop.rig(triggers={"port": box.port, "box": "cedrus"}, responses={"port": box.port})
        run = thetaloop.start_run(write_protocol(tmp_path, [QUESTION], trials=len(WIRED)), "--yes", rig=rig)
        pressed_s = []
        for trial, wired in enumerate(WIRED):
            wait_until(lambda trial=trial: len(box.codes()) > trial)
            time.sleep(0.1)
            # A USB adapter can hold a packet back.
            pressed_s.append(box.push(wired, held_up_s=0.015 * (trial % 2)))
        finish(run)
    events = Session(tmp_path / "out").events
    answers = [row for row in events if row["trial_type"] == "response"]
    assert list(column(answers, "response")) == NUMBERS[name]
    assert np.abs(column(answers, "lsl_time") - pressed_s)[1::2].min() < 0.005
    assert box.pulse_ms == 0
    assert not box.pending
    assert [code for _, code in box.lines] == [0, *[200, 0] * len(WIRED)]
    late_s = np.array(box.codes())[:, 0] - column(events[::2], "lsl_time")
    assert abs(late_s.min()) < 0.002


@pytest.mark.live
def test_a_pad_of_the_first_generation_gives_presses_and_is_refused_for_codes(thetaloop, tmp_path):
    protocol = write_protocol(tmp_path, [QUESTION])
    with XidBox(*BOXES["RB-730"]) as box:
        section = {"port": box.port, "box": "cedrus"}
        refused = thetaloop.start_run(protocol, "--yes", rig=thetaloop.rig(triggers=section))
        assert "first generation" in finish(refused, code=2)[1]
        run = thetaloop.start_run(protocol, rig=thetaloop.rig(responses=section))
        next_marker(listen_and_start(run))
        time.sleep(0.1)
        # Noise on the line comes first.
        box.press(b"\xff\x00")
        box.push(8)
        finish(run)
    assert Session(tmp_path / "out").trials[0]["response"] == "8"


@pytest.mark.live
def test_a_port_with_another_kind_of_box_is_refused(thetaloop, box):
    rig = thetaloop.rig(triggers={"port": box.port, "box": "cedrus"})
    assert "no Cedrus box answers" in thetaloop("rig", "triggers", "--rig", rig, code=2).stderr
