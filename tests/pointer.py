"""A mouse for the lab's screen, which has none. It speaks Wayland's wlr-virtual-pointer protocol."""

import os
import socket
import struct
import time

DISPLAY, REGISTRY, CALLBACK, MANAGER, POINTER = range(1, 6)
MOTION_ABSOLUTE, BUTTON, FRAME = 1, 2, 4
LEFT_BUTTON = 0x110
SCREEN_PX = (800, 600)


class Pointer:
    def __init__(self):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(os.environ["WAYLAND_DISPLAY"])
        self.send(DISPLAY, 1, struct.pack("I", REGISTRY))
        self.send(DISPLAY, 0, struct.pack("I", CALLBACK))
        replies = self.socket.makefile("rb")
        offers = []
        while (head := struct.unpack("IHH", replies.read(8)))[0] != CALLBACK:
            offers.append(replies.read(head[2] - 8))
        (offer,) = [offer for offer in offers if b"zwlr_virtual_pointer_manager_v1" in offer]
        # To bind is to repeat the offer's name and interface, with a version and a new id.
        self.send(REGISTRY, 0, offer[:-4] + struct.pack("II", 1, MANAGER))
        self.send(MANAGER, 0, struct.pack("II", 0, POINTER))

    def send(self, target, opcode, arguments=b""):
        self.socket.sendall(struct.pack("IHH", target, opcode, 8 + len(arguments)) + arguments)

    def move(self, x_px, y_px):
        self.send(POINTER, MOTION_ABSOLUTE, struct.pack("5I", 0, round(x_px), round(y_px), *SCREEN_PX))
        self.send(POINTER, FRAME)
        time.sleep(0.1)

    def click(self, x_px, y_px):
        self.move(x_px, y_px)
        for is_down in (1, 0):
            self.send(POINTER, BUTTON, struct.pack("3I", 0, LEFT_BUTTON, is_down))
            self.send(POINTER, FRAME)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()
