"""SIGTERM and Ctrl-C become an exception, so that every `finally` runs and nothing is left behind."""

import os
import signal
import sys
import threading
import time
from typing import Any

_SECONDS_TO_TIDY = 1.0


class Stopped(BaseException):
    """The process was asked to stop. Like KeyboardInterrupt, it passes `except Exception`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


def stop_on_signals() -> None:
    """Raise Stopped in the main thread. A signal that the parent told us to ignore stays ignored."""
    raised = -_SECONDS_TO_TIDY

    def stop(number: int, frame: Any) -> None:
        nonlocal raised
        # `timeout` and service managers signal both the process and its group.
        if time.monotonic() - raised >= _SECONDS_TO_TIDY:
            raised = time.monotonic()
            raise Stopped(number)

    def resend_if_lost(failure: Any) -> None:
        """Python drops an exception raised in a destructor or a C callback, and the compiler has many."""
        nonlocal raised
        if not isinstance(failure.exc_value, Stopped):
            sys.__unraisablehook__(failure)
            return
        raised = -_SECONDS_TO_TIDY
        timer = threading.Timer(0.02, os.kill, (os.getpid(), failure.exc_value.signal))
        timer.daemon = True
        timer.start()

    sys.unraisablehook = resend_if_lost
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
