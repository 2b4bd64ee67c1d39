"""A Cedrus box on a pty, after Cedrus's list of XID commands. `test_cedrus.py` checks it against their own library."""

import os
import struct
import time

from serial_box import SerialBox

# Each command that is understood, with the number of bytes that follow it.
ARGUMENTS = {b"_c1": 0, b"_d2": 0, b"_d3": 0, b"_d4": 0, b"c1": 1, b"e5": 0, b"mp": 4, b"mh": 2, b"a1": 1, b"ah": 1}


class XidBox(SerialBox):
    def __init__(self, product, model, generation, mode=b"0"):
        self.replies = {b"_d2": product, b"_d3": model, b"_d4": generation}
        self.has_long_packets = product == b"S" and generation == b"2"
        self.mode = mode
        self.pending = b""
        self.pulse_ms = None
        self.lines = []
        self.timer_start_s = time.monotonic() - 1234
        super().__init__()

    def hear(self, time_s, byte):
        self.pending += bytes([byte])
        for command, count in ARGUMENTS.items():
            if self.pending.startswith(command) and len(self.pending) == len(command) + count:
                self.obey(command, self.pending[len(command) :], time_s)
                self.pending = b""

    def obey(self, command, argument, time_s):
        match command:
            case b"_c1":
                os.write(self.ours, b"_xid" + self.mode)
            case b"c1":
                self.mode = argument
            case b"e5":
                self.timer_start_s = time_s
            case b"mp":
                self.pulse_ms = int.from_bytes(argument, "little")
            case b"mh":
                self.lines.append((time_s, int.from_bytes(argument, "little")))
            case b"_d2" | b"_d3" | b"_d4":
                os.write(self.ours, self.replies[command])

    def push(self, wired, held_up_s=0):
        """Presses and releases a button, and gives the time of the press."""
        assert self.mode == b"0"
        pressed_s = time.monotonic()
        timer_ms = int(1000 * (pressed_s - self.timer_start_s))
        time.sleep(held_up_s)
        for is_down in (1, 0):
            if self.has_long_packets:
                self.press(struct.pack("<ccBcIB", b"o", b"K", wired % 8, b"%d" % is_down, timer_ms, 0))
            else:
                self.press(struct.pack("<cBI", b"k", (wired % 8) << 5 | is_down << 4, timer_ms))
        return pressed_s

    def codes(self):
        return [(time_s, code) for time_s, code in self.lines if code]
