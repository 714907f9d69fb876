"""Processes and threads that `subprocess` did not start."""

import contextlib
import ctypes
import itertools
import os
import signal
from pathlib import Path

from .waiting import PATIENCE, wait_until

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
PR_SET_CHILD_SUBREAPER = 36
WAIT_FOR_THREADS = 0x40000000  # __WALL

_libc = ctypes.CDLL(None, use_errno=True)
# The new process of an upgrade outlives its parent, and then becomes our child.
_libc.prctl(PR_SET_CHILD_SUBREAPER, 1)


class Descendant:
    """As much of `Popen` as the tests use."""

    def __init__(self, pid):
        self.pid, self.returncode = pid, None

    def poll(self):
        try:
            pid, status = os.waitpid(self.pid, os.WNOHANG) if self.returncode is None else (0, 0)
            if pid:
                self.returncode = os.waitstatus_to_exitcode(status)
        except ChildProcessError:
            if not os.path.exists(f"/proc/{self.pid}"):
                self.returncode = 0  # Its predecessor has reaped it; only the log can tell of trouble.
        return self.returncode

    def wait(self, timeout=PATIENCE):
        wait_until(lambda: self.poll() is not None, f"process {self.pid} to end", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _ptrace(operation, thread):
    if _libc.ptrace(ctypes.c_long(operation), ctypes.c_long(thread), None, None) != 0:
        raise OSError(ctypes.get_errno(), "ptrace failed")


def _stop_between_turns(thread):
    """Elsewhere it might hold a lock of the allocator or a sanitizer, and so freeze other threads too."""
    _ptrace(PTRACE_SEIZE, thread)
    _ptrace(PTRACE_INTERRUPT, thread)
    os.waitpid(thread, WAIT_FOR_THREADS)
    number, first_argument, *_ = Path(f"/proc/{thread}/syscall").read_text().split()
    with contextlib.suppress(OSError):
        if number != "-1" and "eventpoll" in os.readlink(f"/proc/{thread}/fd/{int(first_argument, 16)}"):
            return True
    _ptrace(PTRACE_DETACH, thread)
    return False


@contextlib.contextmanager
def frozen(thread, until_exit=False):
    """Stops one thread while the others run on."""
    # Under a sanitizer it may have many seconds of work to finish first.
    wait_until(lambda: _stop_between_turns(thread), "the thread to wait for events", patience=80)
    try:
        yield
        if until_exit:
            os.waitpid(thread, WAIT_FOR_THREADS)
    finally:
        with contextlib.suppress(ProcessLookupError):
            _ptrace(PTRACE_DETACH, thread)


def state_of(thread):
    return Path(f"/proc/{thread}/stat").read_text().rpartition(") ")[2][0]


def pause(process):
    """SIGSTOP reaches each thread in its own time."""
    def has_stopped():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # A thread has just ended.
            return all(state_of(thread) == "T" for thread in os.listdir(f"/proc/{process.pid}/task"))

    process.send_signal(signal.SIGSTOP)
    wait_until(has_stopped, "the process to stop")


def listens(pid):
    """Whether a process holds any listening TCP socket."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError, PermissionError):
        held = set()
        for fd in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                held.add(os.readlink(fd))
        with open(f"/proc/{pid}/net/tcp") as table:
            # Listening sockets come first, and the rest can be very many.
            listening = itertools.takewhile(lambda row: row[3] in ("st", "0A"), map(str.split, table))
            return any(f"socket:[{row[9]}]" in held for row in listening)
    return False
