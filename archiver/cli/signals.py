"""Ctrl-C and its kin: unwind, so that everything cleans up, and then die of the signal."""

from __future__ import annotations

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    import signal
    from typing import NoReturn
else:
    import _signal as signal  # the same calls, without the import of `enum`

SIGPIPE: int = signal.SIGPIPE
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stopped(BaseException):
    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def raise_on_stop_signals() -> None:
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)


def _stop(signal_number: int, _frame: object) -> None:
    # A second signal must not interrupt the clean-up. A single-file build always sends one.
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    raise Stopped(signal_number)


def die_of(signal_number: int) -> NoReturn:
    """A shell stops a loop or a script only if the program has really died of the signal."""
    signal.signal(signal_number, signal.SIG_DFL)
    os.kill(os.getpid(), signal_number)
    os._exit(128 + signal_number)  # process 1 of a container is immune to its own signals
