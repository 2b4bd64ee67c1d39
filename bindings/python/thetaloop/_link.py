"""The connection to `thetaloop serve`: requests, replies, events and the clock."""

import json
import socket
import time
import warnings
from typing import Any

Message = dict[str, Any]

VERSION = 1
# A server that is waited for speaks twice a second.
MAX_SILENCE_S = 5.0
CLOCK_READINGS = 8


class ServerError(ConnectionError):
    """The server could not be started or joined, has ended, or cannot go on."""


def describe(error: Message) -> str:
    return f"{error['cause']}; {error['cure']}"


class Link:
    """Each request gets one reply, in order. Events come between the replies."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), MAX_SILENCE_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = b""
        self._unanswered = 0
        self._heard_s = time.perf_counter()
        self._offset_s = 0.0
        self._events: dict[str, Message] = {}
        self.failure: str | None = None
        self.has_hung_up = False

    def close(self) -> None:
        self.failure = self.failure or "the connection is closed"
        self._socket.close()

    def now_s(self) -> float:
        return time.perf_counter() + self._offset_s

    def set_clock(self) -> None:
        """Trusts the reading of the server's clock that came back soonest."""
        readings = []
        for _ in range(CLOCK_READINGS):
            asked_s = time.perf_counter()
            lsl_time = self.ask("time")["lsl_time"]
            round_trip_s = time.perf_counter() - asked_s
            readings.append((round_trip_s, lsl_time - asked_s - round_trip_s / 2))
        round_trip_s, offset_s = min(readings)
        # On a busy computer, the old offset may be the better one.
        if abs(offset_s - self._offset_s) > round_trip_s / 2:
            self._offset_s = offset_s

    def tell(self, action: str, **fields: Any) -> None:
        """Sends a request, and leaves its reply to be read later."""
        if self.failure:
            raise ServerError(self.failure)
        line = json.dumps({"do": action, **fields}, allow_nan=False) + "\n"
        self._heard_s = time.perf_counter()
        try:
            self._socket.settimeout(MAX_SILENCE_S)
            self._socket.sendall(line.encode())
        except OSError:
            # Its last words may say why.
            while self._read(0.0) is not None:
                pass
            self.has_hung_up = True
            raise self._fail("the server has gone") from None
        self._unanswered += 1

    def ask(self, action: str, **fields: Any) -> Message:
        self.tell(action, **fields)
        while True:
            reply = self._read(MAX_SILENCE_S)
            if reply is not None and "event" not in reply and self._unanswered == 0:
                return reply

    def forget(self, event: str) -> None:
        self._events.pop(event, None)

    def take(self, event: str, timeout_s: float) -> Message | None:
        """Gives the event once it has come. It is `None` after `timeout_s` with no news."""
        while event not in self._events:
            if self._read(timeout_s) is None:
                return None
        return self._events.pop(event)

    def await_saving(self, timeout_s: float) -> Message:
        """Reads past the end of the session, to the server's last word."""
        deadline_s = time.perf_counter() + timeout_s
        while time.perf_counter() < deadline_s:
            message = self._receive(1.0)
            if message is not None and message.get("event") == "saved":
                return message
        raise self._fail("the server has not said that the session is saved")

    def _fail(self, cause: str) -> ServerError:
        self.failure = self.failure or cause
        return ServerError(self.failure)

    def _read(self, timeout_s: float) -> Message | None:
        """Takes in one message, and raises what it reports."""
        if self.failure:
            raise ServerError(self.failure)
        message = self._receive(timeout_s)
        if message is None:
            if time.perf_counter() - self._heard_s >= MAX_SILENCE_S:
                raise self._fail(f"the server has said nothing for {MAX_SILENCE_S:.0f} s")
            return None
        event = message.get("event")
        if event in ("refused", "ending"):
            raise self._fail(describe(message["error"]))
        if event:
            self._events[event] = message
            return message
        self._unanswered -= 1
        if "error" in message:
            raise ValueError(describe(message["error"]))
        for note in message.get("notes", []):
            warnings.warn(note, stacklevel=4)
        return message

    def _receive(self, timeout_s: float) -> Message | None:
        while b"\n" not in self._unread:
            try:
                self._socket.settimeout(timeout_s)
                chunk = self._socket.recv(65536)
            except (BlockingIOError, TimeoutError):
                return None
            except OSError:
                chunk = b""
            if not chunk:
                self.has_hung_up = True
                raise self._fail("the server has gone; what it recorded is in the session's folder")
            self._unread += chunk
        line, _, self._unread = self._unread.partition(b"\n")
        self._heard_s = time.perf_counter()
        message: Message = json.loads(line)
        return message
