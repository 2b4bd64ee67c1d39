"""What the server must know of a PsychoPy window."""

import sys
from collections.abc import Callable
from typing import Any, Protocol

from ._link import Link, Message


class Window(Protocol):
    """The parts of `psychopy.visual.Window` that are used."""

    monitorFramePeriod: float

    def flip(self) -> Any: ...

    def callOnFlip(self, function: Callable[[], None]) -> Any: ...

    def getFutureFlipTime(self, *, clock: str) -> float: ...


class FlipHistory:
    """Tells the server of each flip once."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._last_told: float | None = None

    def describe(self, win: Window) -> Message:
        period_s = getattr(win, "monitorFramePeriod", None)
        if not period_s:
            raise ValueError("`win` has no frame period; give a PsychoPy window that was opened with checkTiming=True")
        logging = sys.modules.get("psychopy.logging")
        # PsychoPy has no public record of its flips, and its own forecast drifts by its error in the period.
        history = getattr(win, "_frameTimes", None)
        if history is not None and not history:
            raise ValueError("`win` has never flipped; call win.flip() once before you draw the first stimulus")
        if logging and history:
            flips = self._new_flips(list(history), logging.defaultClock.getTime)
        else:
            flips = [win.getFutureFlipTime(clock="now") + self._link.now_s() - period_s]
        return {"period_s": float(period_s), "flips": flips}

    def _new_flips(self, history: list[float], read_clock: Callable[[], float]) -> list[float]:
        later = read_clock()
        offset_s = self._link.now_s() - later
        flips = []
        for flip in reversed(history):
            # Builder changes the clock once the window is open, and earlier flips then seem to be later.
            if flip == self._last_told or flip > later:
                break
            flips.append(flip + offset_s)
            later = flip
        self._last_told = history[-1]
        return flips[::-1]
