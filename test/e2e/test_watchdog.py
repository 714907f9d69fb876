"""Whether /health can be trusted: threads are frozen from outside, and descriptors withheld."""

import ctypes
import json
import os
import re
import resource
import signal
import socket
import time
from pathlib import Path

import pytest

from support.processes import pause
from support.servers import flawless_load
from support.waiting import PATIENCE, Stopwatch, wait_until
from support.wire import request

WATCHDOG = {"interval_seconds": 1, "expose_subsystems": True}
PROBES = {"interval": "100ms"}


def health(lb):
    reply = lb.admin("/health")
    body = json.loads(reply.body)
    assert (reply.status == 503) == (body["status"] == "unhealthy")
    return body


def failing(lb):
    return {name for name, is_healthy in health(lb)["subsystems"].items() if not is_healthy}


def stays_healthy(lb, seconds):
    deadline = time.monotonic() + seconds
    wait_until(lambda: health(lb)["status"] != "healthy" or time.monotonic() > deadline, "the time to pass")
    return health(lb)["status"] == "healthy" and "[watchdog]" not in lb.log


@pytest.mark.parametrize("thread, subsystem", [
    ("ek-worker-1", "proxy"), ("ek-health", "checker"), ("ek-watchdog", "watchdog"),
])
def test_a_frozen_thread_is_named_within_four_intervals(backend, balancer, thread, subsystem):
    lb = balancer([backend()], server={"workers": 2}, health_check=PROBES, watchdog=WATCHDOG)

    with lb.frozen(thread):
        stopwatch = Stopwatch()
        assert wait_until(lambda: stopwatch.tick() and failing(lb), "the wedge to show") == {subsystem}
        assert stopwatch.seconds < 4
        assert (lb.admin("/ready").status, lb.metric("healthy")) == (503, 0)
        assert lb.ask().status == 200
        lb.wait_for_log("audit event=wedged")

    wait_until(lambda: not failing(lb), "recovery")
    lb.wait_for_log("[watchdog] recovered")
    audit, = re.findall(".*audit event=wedged.*", lb.log)
    assert f"{subsystem}=unhealthy" in audit and audit.count("=ok") == 5
    assert f"thread={thread} " in audit and "is blocked" in audit


def test_new_connections_avoid_a_wedged_worker_and_it_misses_a_config(fleet, balancer):
    old, new = fleet(2)
    lb = balancer([old], server={"workers": 2}, watchdog=WATCHDOG)

    with lb.frozen("ek-worker-0"):
        lb.backends = [new]
        assert lb.reload()
        assert lb.responders(requests=50) == {new}
        wait_until(lambda: failing(lb) == {"proxy", "config"}, "both to show")

    wait_until(lambda: not failing(lb), "recovery")


def test_an_idle_process_is_healthy_and_its_self_test_leaves_no_trace(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], watchdog=WATCHDOG, log={"level": "trace"})
    log = lb.log

    assert stays_healthy(lb, 4.5)

    assert (a.connections, b.connections, lb.log) == (0, 0, log)
    assert lb.metric("requests_total") == lb.metric("backend_requests_total") == 0
    assert lb.ask().body == a.name.encode()


def test_a_saturated_process_is_healthy(nginx, balancer):
    lb = balancer([nginx()], watchdog=WATCHDOG, health_check=PROBES, server={"max_connections": 150})
    with flawless_load(lb, connections=200):
        assert stays_healthy(lb, 4.5)


def test_a_process_resumed_after_sigstop_is_healthy(backend, balancer):
    lb = balancer([backend()], watchdog=WATCHDOG, health_check=PROBES)
    admin = lb.connect(lb.admin_port)
    pause(lb.process)
    assert admin.send(request(target="/health")).is_silent(4.5)

    lb.process.send_signal(signal.SIGCONT)

    assert admin.read_message().status == 200
    assert stays_healthy(lb, 1)


def test_health_does_not_wait_for_the_main_thread(origin, balancer):
    lb = balancer([origin], watchdog=WATCHDOG)

    with lb.frozen("evenkeel"):
        scrapes = [lb.connect(lb.admin_port).send(request(target="/metrics")) for _ in range(6)]
        assert wait_until(lambda: failing(lb), "the wedge to show") == {"killswitch"}

    assert {scrape.read_message().status for scrape in scrapes} == {200}


def test_a_sentinel_that_cannot_be_checked_is_unhealthy(origin, balancer):
    lb = balancer([origin], watchdog=WATCHDOG, kill_switch={"sentinel_file": "loop/stop"})

    (lb.directory / "loop").symlink_to("loop")
    assert wait_until(lambda: failing(lb), "the trouble to show") == {"killswitch"}

    with lb.frozen("ek-worker-0"):
        lb.wait_for_log("thread=ek-worker-0")

    (lb.directory / "loop").unlink()
    wait_until(lambda: not failing(lb), "recovery")


@pytest.mark.optimised_only
def test_running_out_of_descriptors_shows_and_passes(backend, balancer):
    lb = balancer([backend()], watchdog=WATCHDOG)
    limits = resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE)
    highest = max(map(int, os.listdir(f"/proc/{lb.process.pid}/fd")))
    resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE, (highest + 1, limits[1]))
    *_, last = [lb.connect() for _ in range(10)]
    lb.wait_for_log("must wait")

    assert wait_until(lambda: failing(lb), "the trouble to show") == {"listeners"}

    resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE, limits)
    wait_until(lambda: not failing(lb), "recovery")
    assert last.ask().status == 200


def test_a_listener_closed_from_outside_shows_and_a_reload_opens_it(backend, balancer):
    lb = balancer([backend()], watchdog=WATCHDOG)
    pidfd_getfd, process = 438, os.pidfd_open(lb.process.pid)
    for fd in Path(f"/proc/{lb.process.pid}/fd").iterdir():
        if os.readlink(fd).startswith("socket:"):
            with socket.socket(
                fileno=ctypes.CDLL(None).syscall(pidfd_getfd, process, int(fd.name), 0)
            ) as copy:
                if copy.getsockname() == ("127.0.0.1", lb.port):
                    copy.shutdown(socket.SHUT_RD)
    os.close(process)

    assert wait_until(lambda: failing(lb), "the trouble to show") == {"listeners"}

    assert lb.reload()
    wait_until(lambda: not failing(lb), "recovery")
    assert lb.ask().status == 200


def test_subsystems_are_shown_only_on_request(lb):
    assert set(health(lb)) == {"status", "version", "uptime_seconds", "kill_switch_active", "ready"}


def test_disabled_it_is_always_healthy(origin, balancer):
    lb = balancer([origin], watchdog={"enabled": False, "interval": "100ms", "expose_subsystems": True})
    with lb.frozen("ek-worker-0"):
        assert stays_healthy(lb, 1)
        assert "subsystems" not in health(lb)


def test_abort_after_ends_a_process_that_stays_wedged(origin, balancer):
    lb = balancer([origin], watchdog={**WATCHDOG, "abort_after": "500ms"})
    resource.prlimit(lb.process.pid, resource.RLIMIT_CORE, (0, 0))
    lb.expected_status = -signal.SIGABRT

    with lb.frozen("ek-worker-0", until_exit=True):
        lb.wait_for_log("aborting")

    assert lb.process.wait(PATIENCE) == -signal.SIGABRT
