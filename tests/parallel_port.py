"""A file that stands for a parallel port, behind `ppdev.c` on Linux and `wine/inpoutx64.c` on Windows."""

import time

from support import Session, finish, wait_until, write_protocol

# The status register with nothing pulled low. Pin 11 is inverted.
RESTING = 0x78
BITS = {"pin10": 0x40, "pin11": 0x80, "pin15": 0x08}
KEYS = "responses.keys = { pin10 = 'a', pin11 = 'b', pin15 = 'c' }"


def check_codes_and_buttons(program, port, **how):
    """Runs a session on the file `port` in the program's folder. `port` here is its name in the rig."""
    path = program.folder / "port"
    path.write_bytes(bytes([RESTING]))

    def set_status(status):
        with path.open("r+b") as file:
            file.write(bytes([status]))

    step = "{ show = 'fixation', marker = 129, respond = { keys = ['a', 'b', 'c'] } }"
    sections = {"triggers": {"port": port, "box": "parallel"}, "display": {"window_px": [320, 240]}}
    rig = program.rig(f"{KEYS}\nresponses.port = '{port}'", **sections)
    run = program.start_run(write_protocol(program.folder, [step], trials=len(BITS)), "--yes", rig=rig, **how)
    for trial, bit in enumerate(BITS.values()):
        wait_until(lambda trial=trial: run.poll() is not None or path.read_bytes().count(129) > trial)
        time.sleep(0.1)
        set_status(RESTING ^ bit)
        # The button is held into the next trial, which must not take it for an answer.
        wait_until(lambda trial=trial: run.poll() is not None or path.read_bytes().count(129) > trial + 1)
        time.sleep(0.1)
        set_status(RESTING)
    finish(run)
    assert list(path.read_bytes()[1:]) == [0, *[129, 0] * len(BITS)]
    assert [row["response"] for row in Session(program.folder / "out").trials] == ["a", "b", "c"]
