"""Trouble on this machine, slow clients, and backends that misbehave at every stage."""

import contextlib
import glob
import os
import resource
import socket
from pathlib import Path

import pytest

from support.backend import Backend
from support.balancer import Balancer
from support.namespace import succeeds_in_a_namespace
from support.waiting import wait_until
from support.wire import CHUNKED, LAST_CHUNK, Wire, chunk, request, response


def assert_calm(lb):
    """It neither spins nor floods its log, and has blamed no backend."""
    def cpu_seconds():
        return sum(map(int, Path(f"/proc/{lb.process.pid}/stat").read_text().split()[13:15])) / os.sysconf(
            "SC_CLK_TCK"
        )

    def is_quiet_for_a_moment():
        before = cpu_seconds()
        with Wire(socket.socket(type=socket.SOCK_DGRAM)) as nobody:
            nobody.is_silent(0.5)
        return cpu_seconds() - before < 0.1

    wait_until(is_quiet_for_a_moment, "the balancer to rest")
    assert len(lb.log.splitlines()) < 15 and "[health]" not in lb.log


@pytest.mark.optimised_only
def test_out_of_descriptors(fleet, balancer):
    lb = balancer(fleet(2), health_check={"interval": "20ms"}, keepalive_timeout=0)
    established = lb.connect()
    established.ask()
    limits = resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))

    waiting = lb.connect().send(request())
    replies = [established.ask() for _ in range(30)]

    assert {(reply.status, reply["Proxy-Status"]) for reply in replies} == {
        (502, "evenkeel; error=proxy_internal_error")
    }
    assert_calm(lb)
    resource.prlimit(lb.process.pid, resource.RLIMIT_NOFILE, limits)
    assert (waiting.read_message().status, established.ask().status) == (200, 200)
    assert lb.metric("backend_failures_total") == lb.metric("backend_probes_total", result="failure") == 0


def run_out_of_ports(program, directory):
    ports = Path("/proc/sys/net/ipv4/ip_local_port_range")
    with Backend("app") as app, Balancer(
        program, directory, [app], health_check={"interval": "1h"}, keepalive_timeout="1m"
    ) as lb:
        lb.start()
        clients = [lb.connect() for _ in range(30)]
        lb.wait_for_metric("backend_probes_total", 1, result="success")  # Or it would take one of the ports.
        ports.write_text("61001 61010")
        app.answering.clear()
        for client in clients[:10]:
            client.send(request())
        wait_until(lambda: len(app.requests) == 10, "every port to be taken")

        assert {client.ask()["Proxy-Status"] for client in clients[10:]} == {
            "evenkeel; error=proxy_internal_error"
        }
        assert_calm(lb)
        app.answering.set()
        assert (
            {client.read_message().status for client in clients[:10]} == {clients[-1].ask().status} == {200}
        )
        assert lb.metric("backend_failures_total") == 0


def test_out_of_ports(evenkeel, new_directory):
    assert succeeds_in_a_namespace(run_out_of_ports, evenkeel, new_directory())


def test_at_max_connections(backend, balancer):
    lb = balancer([backend()], server={"max_connections": 3})
    served, waiting = [lb.connect() for _ in range(3)], [lb.connect().send(request()) for _ in range(50)]

    assert_calm(lb)
    assert {client.ask().status for client in served} == {lb.admin("/health").status} == {200}
    served[0].close()
    for client in waiting:
        assert client.read_message().status == 200
        client.close()


@pytest.mark.optimised_only
def test_8000_slow_clients(backend, balancer):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    app = backend()
    lb = balancer([app], listener={"header_timeout": "10s"})
    before = lb.resident_bytes()
    with contextlib.ExitStack() as stack:
        slow = [
            stack.enter_context(Wire.connect(lb.port)).send(b"GET / HTTP/1.1\r\nX: ") for _ in range(8000)
        ]
        for client in slow * 3:
            client.send(b"x")

        assert lb.ask().status == 200 and lb.resident_bytes() - before < 8000 * 4096
        assert_calm(lb)
        assert {client.read_head().status for client in slow} == {408} and len(app.requests) == 1


WHOLE = (
    response(100, body=None)
    + response(headers=[CHUNKED], body=None)
    + chunk(b"hello")
    + LAST_CHUNK[:-2]
    + b"X-Sum: 1\r\n\r\n"
)
STAGES = {
    "nothing": 0,
    "in an interim": 12,
    "after an interim": WHOLE.rindex(b"HTTP"),
    "in the head": WHOLE.index(b"Encoding"),
    "after the head": WHOLE.index(b"5\r\n"),
    "in the body": WHOLE.index(b"llo"),
    "in the trailers": len(WHOLE) - 5,
}


@pytest.mark.parametrize("fault", ["stalls", "resets", "closes", "trickles"])
@pytest.mark.parametrize("stage", STAGES)
def test_a_backend_that_misbehaves(origin, backend, balancer, stage, fault):
    patience = "1s" if fault == "stalls" else "1m"
    other = {"name": "other", "backends": [backend().address]}
    lb = balancer(
        [origin],
        response_timeout=patience,
        other_upstreams=[other],
        listener={
            "tunnel_timeout": patience,
            "route": [{"path": "/other", "upstream": "other", "response_timeout": "1m"}],
        },
    )
    client, server = lb.connect().send(request(headers=["Connection: close"])), origin.accept()
    server.read_head()
    server.send(WHOLE[:STAGES[stage]])

    assert lb.ask(target="/other").status == 200
    if fault == "trickles":
        server.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in WHOLE[STAGES[stage]:]:
            server.send(bytes([byte])).is_silent(0.002)
    elif fault != "stalls":
        server.reset() if fault == "resets" else server.close()
    received = client.read_to_end(or_reset=True)

    if fault == "trickles":
        assert received.endswith(b"0\r\nX-Sum: 1\r\n\r\n") and b" 200 " in received
    elif STAGES[stage] < STAGES["after the head"]:
        assert (b"HTTP/1.1 504" if fault == "stalls" else b"HTTP/1.1 502") in received
    else:
        assert b" 200 " in received and b"\r\n0\r\n" not in received
    lb.wait_for_metric("backend_in_flight", 0)


@pytest.mark.optimised_only
@pytest.mark.parametrize("jump", ["+400d", "-400d"])
def test_a_jump_of_the_wall_clock(fleet, wrapped, new_directory, jump):
    good, bad = fleet(2)
    bad.status = 500
    (clock := new_directory() / "clock").write_text("+0")
    library, = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    lb = wrapped(
        [
            "env",
            f"LD_PRELOAD={library}",
            f"FAKETIME_TIMESTAMP_FILE={clock}",
            "FAKETIME_NO_CACHE=1",
            "FAKETIME_DONT_FAKE_MONOTONIC=1",
        ],
        [good, bad],
        health_check={"interval": "50ms"},
        passive={"eject_for": "1h"},
        server={"state_file": "state.db"},
    )
    lb.ask_until_ejected(bad)
    good.answering.clear()
    client, year = lb.connect().send(request()), lb.api("overview")["timestamp"][:4]

    (draft := clock.with_suffix(".new")).write_text(jump)
    draft.rename(clock)
    wait_until(lambda: lb.api("overview")["timestamp"][:4] != year, "the jump")
    good.answering.set()

    probes = len(good.probes)
    wait_until(lambda: len(good.probes) > probes + 5, "more probes")
    assert client.read_message().status == lb.admin("/health").status == 200
    assert lb.describe(bad)["circuit"] == "open" and len(lb.api("events")) == 1
    assert lb.upgrade() and lb.responders() == {good}


def test_few_descriptors_lower_the_limit_and_leave_health_answering(backend, wrapped):
    lb = wrapped(["prlimit", "--nofile=100"], [backend()], server={"max_connections": 1000})
    *earlier, last = [lb.connect() for _ in range(120)]
    last.send(request())
    lb.wait_for_log("must wait")

    lb.wait_for_log("the limit of 100 descriptors allows only")
    assert lb.admin("/health").status == 200
    for client in earlier:
        client.close()
    assert last.read_message().status == 200
