"""Notifications, against a socket of the test's own, and the unit file."""

import contextlib
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from support.waiting import PATIENCE, wait_until


@pytest.fixture
def notices(new_directory, cleanup, monkeypatch):
    """What balancers that start from now on tell systemd: dictionaries, with the sender under "from"."""
    received = []
    path = str(new_directory() / "notify")
    receiver = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    receiver.bind(path)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)

    def receive():
        with contextlib.suppress(OSError):
            while (message := receiver.recvmsg(4096, 64))[0]:
                fields = dict(line.split("=", 1) for line in message[0].decode().splitlines())
                received.append({**fields, "from": int.from_bytes(message[1][0][2][:4], "little")})

    threading.Thread(target=receive, daemon=True).start()
    cleanup.callback(receiver.shutdown, socket.SHUT_RD)
    monkeypatch.setenv("NOTIFY_SOCKET", path)
    return received


def states(notices):
    return [key for notice in notices for key in ("READY", "RELOADING", "STOPPING") if key in notice]


def feeds(notices, lb):
    return sum("WATCHDOG" in notice and notice["from"] == lb.process.pid for notice in notices)


def test_start_reloads_and_stop_are_announced(notices, origin, balancer):
    lb = balancer([origin])
    assert lb.reload()
    lb.upstream["colour"] = "red"
    assert not lb.reload()
    lb.begin_shutdown()

    wait_until(lambda: "STOPPING" in states(notices), "the last notice")

    assert states(notices) == ["READY", "RELOADING", "READY", "RELOADING", "READY", "STOPPING"]
    assert int(notices[1]["MONOTONIC_USEC"]) > 0 and "reload failed" in notices[4]["STATUS"]


@pytest.fixture
def watched(notices, origin, wrapped):
    setup = 'export WATCHDOG_USEC=300000 WATCHDOG_PID=$$; exec "$@"'
    return wrapped(["sh", "-c", setup, "sh"], [origin], watchdog={"interval": "1s"})


@pytest.mark.parametrize("thread", ["ek-worker-0", "ek-admin"])
def test_the_watchdog_is_fed_only_while_healthy(notices, watched, thread):
    def is_starved():
        before = feeds(notices, watched)
        return watched.connect().is_silent(1) and feeds(notices, watched) == before

    wait_until(lambda: feeds(notices, watched) > 2, "feeding")
    with watched.frozen(thread):
        wait_until(lambda: is_starved() and is_starved(), "feeding to stop")
        starved_at = feeds(notices, watched)

    wait_until(lambda: feeds(notices, watched) > starved_at, "feeding to go on")


def test_an_upgrade_moves_the_main_pid_and_the_feeding(notices, watched):
    old = watched.process

    assert watched.upgrade()

    old.wait()
    wait_until(lambda: feeds(notices, watched) > 2, "the new process to feed")
    wait_until(
        lambda: {"MAINPID": str(watched.process.pid), "READY": "1", "from": old.pid} in notices,
        "the old one's word",
    )
    assert "STOPPING" not in states(notices)


def test_the_unit_passes_verification(evenkeel, new_directory):
    unit = new_directory() / "evenkeel.service"
    shipped = (Path(__file__).parents[2] / "conf/system" / unit.name).read_text()
    unit.write_text(shipped.replace("/usr/bin/evenkeel", evenkeel))

    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)

    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_a_crash_after_an_upgrade_makes_the_old_process_fail_as_the_main_one(notices, origin, balancer):
    lb = balancer([origin], listener={"protocol": "tcp"}, server={"drain_timeout": "1h"})
    old, _ = lb.process, (lb.connect(), origin.accept())
    assert lb.upgrade()

    lb.process.kill()

    assert old.wait(PATIENCE) == 1
    wait_until(
        lambda: (notices[-1].get("MAINPID"), notices[-1]["from"]) == (str(old.pid), old.pid), "its word"
    )
