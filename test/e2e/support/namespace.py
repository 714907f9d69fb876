"""A network of the test's own, in which it may use up ports and drop packets."""

import ctypes
import multiprocessing
import os
from pathlib import Path

from .servers import run

USER_MOUNT_AND_NETWORK = 0x10000000 | 0x00020000 | 0x40000000


def _enter_and_call(function, *arguments):
    user, group = os.getuid(), os.getgid()
    assert ctypes.CDLL(None).unshare(USER_MOUNT_AND_NETWORK) == 0
    for name, text in ("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1"):
        Path("/proc/self", name).write_text(text)
    run("ip", "link", "set", "lo", "up")
    function(*arguments)


def succeeds_in_a_namespace(function, *arguments):
    child = multiprocessing.get_context("fork").Process(target=_enter_and_call, args=(function, *arguments))
    child.start()
    child.join(100)
    child.kill()
    return child.exitcode == 0


def drop_packets(port):
    """To and from that port. Only inside the namespace."""
    assert multiprocessing.parent_process()
    rules = f"type filter hook input priority 0; tcp sport {port} drop; tcp dport {port} drop;"
    run("nft", "-f", "-", input=f"table inet cut {{ chain input {{ {rules} }}; }}".encode())
