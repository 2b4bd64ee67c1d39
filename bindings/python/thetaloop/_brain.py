"""What a task calls."""

import atexit
import subprocess
import sys
from pathlib import Path
from types import TracebackType
from typing import Any, Literal

from ._link import MAX_SILENCE_S, Link, Message, ServerError, describe
from ._values import Calibration, Moment, plain, read_calibration
from ._wait import Wait
from ._window import FlipHistory, Window

# The report on a long session takes a while.
MAX_SAVING_S = 600.0


class Brain:
    """A running session. `thetaloop.connect` gives one. Use it from one thread.

    A call with a wrong value raises `ValueError`, and changes nothing. Any call raises `ServerError` once the server
    has ended.

    Attributes:
        out: The session's folder.
        console: The address of the operator's page.
    """

    def __init__(self, link: Link, out: Path, greeting: Message, process: subprocess.Popen[bytes] | None) -> None:
        self.out = out
        self.console: str | None = greeting["console"]
        self._link = link
        self._ends_session: bool = greeting["ends_with_task"]
        self._process = process
        self._flips = FlipHistory(link)
        self._wait: Wait | None = None
        self._is_closed = False
        atexit.register(self._at_exit)

    def __enter__(self) -> "Brain":  # noqa: PYI034 (Python 3.10 has no Self)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._end(error)

    def now_s(self) -> float:
        """The time on the LSL clock."""
        return self._link.now_s()

    def calibrate(self, *, win: Window | None = None, again: bool = False) -> Calibration:
        """Waits while the participant rests, and gives what was found.

        A session that is calibrated already gives its result at once.

        Args:
            win: A window to keep flipping meanwhile, with whatever has `autoDraw`. That also measures its frame rate.
            again: Calibrate anew, as after mending an electrode.
        """
        self._link.forget("calibrated")
        self._link.ask("calibrate", again=again)
        while True:
            # At least once, since the first wait counts its frames from a flip.
            if win is not None:
                win.flip()
            event = self._link.take("calibrated", MAX_SILENCE_S if win is None else 0.0)
            if event is not None:
                break
        if "error" in event:
            raise ServerError(describe(event["error"]))
        return read_calibration(event)

    def wait_for(
        self,
        *,
        phase_deg: float | None = None,
        power: Literal["low", "high"] | None = None,
        percentile: float | None = None,
        timeout_s: float = 3.0,
        patience: float | None = None,
        max_error_deg: float | None = None,
        on_timeout: Literal["show", "skip"] = "show",
        control: Literal["none", "opposite-phase", "random-phase", "opposite-power", "yoked", "sham"] = "none",
        win: Window | None = None,
        lead_s: float | None = None,
    ) -> Moment:
        """Waits for a phase, a level of alpha power, or both. Each wait begins a trial.

        Args:
            phase_deg: The phase at the onset: 0 is the positive peak, 180 the trough.
            power: Whether alpha is to be low or high before the onset.
            percentile: How much of rest counts as low, or as high. The default is 30.
            timeout_s: The longest wait. While the operator has paused the session, it does not run.
            patience: From 0, which takes the first chance, to 1, which waits for the best. The default is 0.9.
            max_error_deg: No moment with a larger expected error is taken.
            on_timeout: Whether the task gives its stimulus after a timeout.
            control: Makes this a control trial. In a `"sham"`, the task gives no stimulus.
            win: Return in time for this window's next flip to be the right frame. Draw before the wait.
            lead_s: Return this long before the moment, for a sound or a stimulator. With `win`, it is the time before
                the flip, which is 5 ms by default.
        """
        wait = self._begin_wait(
            win,
            polled=False,
            phase_deg=phase_deg,
            power=power,
            percentile=percentile,
            timeout_s=timeout_s,
            patience=patience,
            max_error_deg=max_error_deg,
            on_timeout=on_timeout,
            control=control,
            lead_s=lead_s,
        )
        return wait._block()

    def start_wait(
        self,
        *,
        phase_deg: float | None = None,
        power: Literal["low", "high"] | None = None,
        percentile: float | None = None,
        timeout_s: float = 3.0,
        patience: float | None = None,
        max_error_deg: float | None = None,
        on_timeout: Literal["show", "skip"] = "show",
        control: Literal["none", "opposite-phase", "random-phase", "opposite-power", "yoked", "sham"] = "none",
        win: Window | None = None,
        lead_s: float | None = None,
    ) -> Wait:
        """As `wait_for`, but it does not block: call `poll` on what it gives, once a frame.

        It must forecast a frame further ahead, which costs a few degrees. Without `win`, `lead_s` must be longer than
        the time between polls, and the task schedules its stimulus for the moment's `lsl_time`.
        """
        return self._begin_wait(
            win,
            polled=True,
            phase_deg=phase_deg,
            power=power,
            percentile=percentile,
            timeout_s=timeout_s,
            patience=patience,
            max_error_deg=max_error_deg,
            on_timeout=on_timeout,
            control=control,
            lead_s=lead_s,
        )

    def mark(self, code: int | str, /, *, lsl_time: float | None = None, **columns: Any) -> float:
        """Logs an event, sends it as a marker, and gives its time.

        A mark belongs to the trial of the wait before it, unless it names another `item`, `part` or `trial`.

        Args:
            code: A number or a word. From 1 to 255, it also goes to the rig's trigger box.
            lsl_time: When it happened, if not now.
            **columns: Any values for the log. A `correct` is the outcome of the earlier trial with the same `item`.
        """
        time_s = self.now_s() if lsl_time is None else plain(lsl_time)
        cells = {name: plain(value) for name, value in columns.items()}
        logged_s: float = self._link.ask("mark", code=plain(code), lsl_time=time_s, columns=cells)["lsl_time"]
        return logged_s

    def stimulus_on(self, duration_s: float | None = None, *, rhythmic: bool = False) -> None:
        """Says that a stimulus begins, so that alpha's baseline and the refits leave it out.

        The half second after each wait's moment is left out without this.

        Args:
            duration_s: How long it lasts. Without it, call `stimulus_off`.
            rhythmic: Whether it drives the brain for as long as it lasts, as flicker does.
        """
        self._link.ask("stimulus_on", duration_s=plain(duration_s), rhythmic=bool(rhythmic))

    def stimulus_off(self) -> None:
        """Says that the stimulus has ended."""
        self._link.ask("stimulus_off")

    def close(self) -> None:
        """Ends a session that `connect` started, and returns once it is saved with its report.

        A server that was started by hand goes on, for the next task.
        """
        if self._is_closed:
            return
        try:
            if self._ends_session and not self._link.failure:
                self._finish()
        finally:
            self._leave()

    def _finish(self) -> None:
        self._link.tell("finish")
        saved = self._link.await_saving(MAX_SAVING_S)
        print(f"{saved['text']}\nSaved in {self.out}", file=sys.stderr)
        if self._process:
            self._process.wait(MAX_SAVING_S)
        if saved["error"]:
            raise ServerError(describe(saved["error"]))

    def _begin_wait(self, win: Window | None, **fields: Any) -> Wait:
        if self._wait:
            self._wait._replace()
        for name, value in fields.items():
            fields[name] = plain(value)
            if value is not None and fields[name] is None:
                raise ValueError(f"`{name}` is NaN; give a number, or None")
        self._link.set_clock()
        if win is not None:
            fields["frames"] = self._flips.describe(win)
        self._wait = Wait(self._link, self._link.ask("wait", **fields)["wait"], win)
        return self._wait

    def _leave(self) -> None:
        self._is_closed = True
        self._link.close()
        atexit.unregister(self._at_exit)

    def _end(self, error: BaseException | None) -> None:
        """Ctrl-C and `core.quit()` end the session. A crash does not, so that the participant need not start again."""
        if self._is_closed:
            return
        if not isinstance(error, Exception):
            self.close()
            return
        if self._ends_session and not self._link.failure:
            print(
                f"The task has failed, and {self.out} is still being recorded. Run it again within ten minutes to go "
                f"on, or stop the session at {self.console}",
                file=sys.stderr,
            )
        self._leave()

    def _at_exit(self) -> None:
        # At a prompt, the last error is not what ended the interpreter.
        is_interactive = hasattr(sys, "ps1")
        self._end(None if is_interactive else getattr(sys, "last_value", None))
