"""This module makes Ctrl-C end the command or the server at once, whatever it is doing.

A `KeyboardInterrupt` will not do. It lets Python shut down while XLA's threads still compile, which
crashes the process, and it is lost if it arrives in one of JAX's callbacks.
"""

import contextlib
import os
import signal
import threading

STATUS = 128 + signal.SIGINT
MESSAGE = "pnsde: interrupted."


def end_at_once() -> None:
    """Make Ctrl-C end this process with no clean-up, unless its parent has it ignore Ctrl-C."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, _end)


def _end(number: int, frame: object) -> None:
    with contextlib.suppress(OSError):
        os.write(2, f"\n{MESSAGE}\n".encode())  # `print` may be the very call that was interrupted.
    if os.name == "posix":  # A shell leaves its loop only if the signal itself ends the process.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(STATUS)  # For Windows, and for a container's first process, which outlives the signal.
