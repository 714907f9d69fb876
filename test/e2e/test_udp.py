import socket
import subprocess

import pytest

from support.ports import free_port
from support.servers import Dnsmasq, run
from support.waiting import PATIENCE, wait_until

UDP = {"protocol": "udp"}


@pytest.fixture
def udp(cleanup):
    """Makes a socket, which is bound if it is to play a backend."""
    def make(is_backend=False):
        made = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        made.settimeout(PATIENCE)
        if is_backend:
            made.bind(("127.0.0.1", free_port()))
        return made
    return make


def address(server):
    return "%s:%d" % server.getsockname()


def exchange(client, lb, server, data=b"?"):
    """Returns the address that the backend saw."""
    client.sendto(data, ("127.0.0.1", lb.port))
    received, flow = server.recvfrom(65536)
    server.sendto(received[::-1], flow)
    assert client.recv(65536) == data[::-1]
    return flow


def dig(lb):
    return run(
        "dig", "@127.0.0.1", "-p", str(lb.port), "+short", "+tries=1", "+time=10", "app.test", text=True
    ).strip()


def test_dig_reaches_dnsmasq_through_a_crash_a_reload_and_an_upgrade(balancer, cleanup, new_directory):
    a, b = (
        cleanup.enter_context(Dnsmasq(new_directory(), f"--address=/app.test/192.0.2.{n}")) for n in (1, 2)
    )
    query = {
        "send_hex": "abcd 0100 0001 0000 0000 0000 03617070 0474657374 00 0001 0001",
        "expect_hex": "c00002",
    }
    lb = balancer(
        [a, b],
        listener=UDP,
        balance="round_robin",
        server={"workers": 2},
        health_check={"interval": "1s", **query},
    )
    assert {dig(lb) for _ in range(4)} == {"192.0.2.1", "192.0.2.2"}

    a.kill()

    assert {dig(lb) for _ in range(4)} == {"192.0.2.2"}
    assert lb.metric("backend_failures_total", reason="connect") > 0
    lb.wait_for_log("the port is unreachable")
    assert lb.reload() and dig(lb) == "192.0.2.2"
    assert lb.upgrade() and dig(lb) == "192.0.2.2"
    wait_until(lambda: lb.metric("backend_probes_total", backend=b.address, result="success"), "a probe")


def test_a_flow_stays_with_its_backend_through_a_reload(udp, balancer):
    a, b, one, other = udp(True), udp(True), udp(), udp()
    lb = balancer([address(a), address(b)], listener=UDP)
    flows = exchange(one, lb, a), exchange(other, lb, b)

    assert lb.reload()

    for data in b"", bytes(range(250)) * 260:
        assert (exchange(one, lb, a, data), exchange(other, lb, b, data)) == flows


def test_a_flow_moves_when_its_backend_goes_down(udp, backend, balancer):
    a, b, client, sidecar = udp(True), udp(True), udp(), backend()
    entries = [
        {"address": address(a), "health_check_port": sidecar.port},
        {"address": address(b), "health_check_port": backend().port},
    ]
    lb = balancer(entries, listener=UDP, health_check={"interval": "50ms", "type": "http"})
    exchange(client, lb, a)

    sidecar.answer_probes(503)
    lb.wait_for_metric("backend_healthy", 1)

    assert exchange(client, lb, b)


def test_flows_are_bounded_and_expire(udp, balancer):
    server, clients = udp(True), [udp() for _ in range(4)]
    lb = balancer([address(server)], listener={**UDP, "max_flows": 3})
    first = exchange(clients[0], lb, server)

    for client in clients[1:]:
        exchange(client, lb, server)
        assert exchange(clients[0], lb, server) == first

    assert (lb.metric("connections"), lb.metric("connections_total")) == (3, 4)
    lb.listeners[0]["idle_timeout"] = "500ms"
    assert lb.reload()
    exchange(clients[0], lb, server)
    lb.wait_for_metric("connections", 2)


def test_a_reply_that_is_late_for_an_upgrade_still_arrives(udp, balancer):
    server, client = udp(True), udp()
    lb = balancer([address(server)], listener=UDP)
    flow = exchange(client, lb, server)

    assert lb.upgrade()

    server.sendto(b"late", flow)
    assert client.recv(10) == b"late"


@pytest.mark.parametrize("listen, asked", [
    (":53", "127.0.0.7"), ("0.0.0.0:53", "127.0.0.7"), (":53", "fd00::7"),
])
def test_replies_come_from_the_address_that_was_asked(wrapped, listen, asked):
    setup = 'ip link set lo up && ip address add fd00::7/128 dev lo nodad && exec "$@"'
    lb = wrapped(
        ["unshare", "--map-root-user", "--net", "sh", "-c", setup, "sh"],
        ["127.0.0.1:7"],
        listener={**UDP, "listen": listen},
    )
    script = f"""if True:
        from socket import *
        setdefaulttimeout({PATIENCE})
        server = socket(type=SOCK_DGRAM)
        client = socket({"AF_INET6" if ":" in asked else "AF_INET"}, SOCK_DGRAM)
        server.bind(("127.0.0.1", 7))
        client.bind(({"::1" if ":" in asked else "127.0.0.1"!r}, 0))
        client.sendto(b"?", ({asked!r}, 53))
        server.sendto(*server.recvfrom(10))
        print(client.recvfrom(10)[1][0])"""

    inside = ["nsenter", f"--target={lb.process.pid}", "--user", "--net", "--preserve-credentials"]
    assert run(*inside, "/usr/bin/python3", "-c", script, text=True).strip() == asked


def test_tcp_and_udp_share_a_port_but_two_instances_do_not(udp, backend, balancer):
    server = udp(True)
    lb = balancer([backend()], other_upstreams=[{"name": "dns", "backends": [address(server)]}])
    lb.listeners.append({**UDP, "listen": f"127.0.0.1:{lb.port}", "upstream": "dns"})
    assert lb.reload()

    assert exchange(udp(), lb, server) and lb.ask().status == 200
    config = f"""
        admin.listen = "off"
        listener = [{{ listen = "127.0.0.1:{lb.port}", protocol = "udp", upstream = "a" }}]
        upstream = [{{ name = "a", backends = "127.0.0.1:1" }}]"""
    command = [lb.program, "-c", "/dev/stdin"]
    second = subprocess.run(command, input=config, capture_output=True, text=True, timeout=PATIENCE)
    assert "in use" in second.stderr


def test_a_burst_of_all_sizes_reaches_the_right_clients(udp, balancer):
    server, clients = udp(is_backend=True), [udp() for _ in range(70)]
    lb = balancer([address(server)], listener=UDP)
    flows = [exchange(client, lb, server) for client in clients]
    replies = [bytes([number]) * (60000 if number % 20 == 1 else number) for number in range(len(clients))]

    with lb.frozen("ek-worker-0"):
        for number, (client, flow, reply) in enumerate(zip(clients, flows, replies)):
            client.sendto(bytes([number]) * number, ("127.0.0.1", lb.port))
            server.sendto(reply, flow)

    assert [client.recv(65536) for client in clients] == replies
    assert [server.recvfrom(100) for _ in flows] == [(bytes([n]) * n, flow) for n, flow in enumerate(flows)]
