"""The far end of a serial port: a trigger box that notes when each byte came, and has buttons."""

import os
import select
import tempfile
import threading
import time
import tty
from pathlib import Path

from support import prefer


class SerialBox:
    def __init__(self):
        self.folder = tempfile.TemporaryDirectory()
        self.port = str(Path(self.folder.name, "port"))
        self.received = []
        self.plug_in()

    def plug_in(self):
        self.ours, self.theirs = os.openpty()
        tty.setraw(self.theirs)
        os.symlink(os.ttyname(self.theirs), self.port)
        self.plugged = True
        self.reader = threading.Thread(target=self.read)
        self.reader.start()

    def unplug(self):
        self.plugged = False
        self.reader.join()
        os.unlink(self.port)
        os.close(self.ours)
        os.close(self.theirs)

    def read(self):
        prefer()
        while True:
            if select.select([self.ours], [], [], 0.05)[0]:
                # On Linux, this is LSL's clock.
                now_s = time.monotonic()
                for byte in os.read(self.ours, 256):
                    self.hear(now_s, byte)
            elif not self.plugged:
                # Only now, so that no byte that was sent goes unheard.
                return

    def hear(self, time_s, byte):
        self.received.append((time_s, byte))

    def press(self, sent):
        os.write(self.ours, sent)

    def codes(self):
        return [(time_s, byte) for time_s, byte in self.received if byte]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.plugged:
            self.unplug()
        self.folder.cleanup()
