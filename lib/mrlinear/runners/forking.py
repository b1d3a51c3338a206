"""Workers as copies of the driver, which have its imports and so start in milliseconds."""

import gc
import os
import signal
from collections.abc import Callable
from contextlib import suppress

from mrlinear import startup


def is_safe() -> bool:
    """A copy has only the thread that made it, and might wait for ever on another's lock."""
    with suppress(OSError):  # there is no such folder on macOS, whose libraries forbid it anyway
        return startup.ours and len(os.listdir("/proc/self/task")) == 1
    return False


class Fork:
    """As much of Popen as the pool needs. The copy runs `main` in a session of its own."""

    def __init__(self, main: Callable[[], None]) -> None:
        (reads, requests), (replies, writes) = os.pipe(), os.pipe()
        self.status: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                _detach(reads, writes)
                main()
            finally:
                os._exit(1)  # never back into the driver's code
        os.close(reads)
        os.close(writes)
        self.stdin, self.stdout = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")

    def kill(self) -> None:
        if self.status is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        if self.status is None:
            self.status = 0
            with suppress(ChildProcessError):  # whoever started the driver may ignore SIGCHLD
                self.status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.status


def _detach(reads: int, writes: int) -> None:
    """Let go of the driver's terminal, locks and pipes."""
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # the driver's garbage is not ours to finalise
    os.dup2(reads, 0)
    os.dup2(writes, 1)
    # Replaced, not closed: their objects live on, and would later close a number that is reused.
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in set(map(int, os.listdir("/proc/self/fd"))) - {0, 1, 2, nothing}:
        os.dup2(nothing, descriptor)
