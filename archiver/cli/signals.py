"""Turns Ctrl-C, SIGTERM and SIGHUP into an exception, so that everything is cleaned up."""

from __future__ import annotations

import _socket
import _thread
import os
import sys
import time
from contextlib import suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    import signal
    from collections.abc import Callable
    from typing import NoReturn
else:
    import _signal as signal  # the same calls, without the import of `enum`

SIGPIPE: int = signal.SIGPIPE
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SECONDS_BETWEEN_REPEATS = 0.05
_SECONDS_FOR_ECHO = 0.2


class Stopped(BaseException):
    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def raise_on_stop_signals() -> None:
    """Makes the signals raise `Stopped`, and starts a thread that repeats one until it does.

    Python can lose a signal in two ways. The handler stays pending if the signal comes just before
    a blocking call, or goes to another thread. And an exception inside a finalizer is dropped.
    """
    sys.unraisablehook = _listen_again_if_dropped
    _handle_with(_stop)
    with suppress(OSError, RuntimeError):  # hz can do without the descriptors or the thread
        # Not a pipe, which a mistaken /dev/fd/N could open.
        listener, teller = _socket.socketpair()
        teller.setblocking(False)
        _thread.start_new_thread(_repeat_until_heard, (listener, _thread.get_ident()))
        signal.set_wakeup_fd(teller.detach(), warn_on_full_buffer=False)


def _handle_with(handler: Callable[[int, object], None] | int) -> None:
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, handler)


def _stop(signal_number: int, _frame: object) -> None:
    # A single-file build passes on a signal that its child has had too, and that echo must not
    # end the clean-up. A later signal does, even inside a system call that hangs.
    _handle_with(lambda *_: None)
    time.sleep(_SECONDS_FOR_ECHO)
    _handle_with(signal.SIG_DFL)
    raise Stopped(signal_number)


def _repeat_until_heard(listener: _socket.socket, main_thread: int) -> None:
    with suppress(OSError):
        signal_number = listener.recv(1)[0]
        while True:
            time.sleep(_SECONDS_BETWEEN_REPEATS)
            if signal.getsignal(signal_number) is _stop:
                signal.pthread_kill(main_thread, signal_number)


def _listen_again_if_dropped(dropped: sys.UnraisableHookArgs) -> None:
    if isinstance(dropped.exc_value, Stopped):
        _handle_with(_stop)
    elif not isinstance(dropped.exc_value, MemoryError):  # in a clean-up, which `main` reports
        sys.__unraisablehook__(dropped)


def die_of(signal_number: int) -> NoReturn:
    """Ends the process by the signal itself. Only then does a shell stop its loop or script."""
    signal.signal(signal_number, signal.SIG_DFL)
    os.kill(os.getpid(), signal_number)
    os._exit(128 + signal_number)  # process 1 of a container is immune to its own signals
