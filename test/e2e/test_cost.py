"""Memory and system calls."""

import re
import signal
import socket
import ssl
import subprocess
from pathlib import Path

import pytest
from h2.connection import H2Connection
from h2.events import ResponseReceived

from support.waiting import PATIENCE, wait_until
from support.wire import CHUNKED, request

pytestmark = pytest.mark.optimised_only

GIB, MIB = 1 << 30, 1 << 20


@pytest.mark.parametrize("protocol, framing, prefix", [
    ("http", f"Content-Length: {GIB}", b""),
    ("http", CHUNKED, b"%x\r\n" % GIB),
    ("tcp", f"Content-Length: {GIB}", b""),
], ids=["length", "chunked", "tcp"])
def test_an_unread_gigabyte_takes_little_memory(origin, balancer, protocol, framing, prefix):
    lb = balancer([origin], listener={"protocol": protocol})
    before = lb.resident_bytes()
    lb.connect().send(request())
    server = origin.accept()

    server.answer(headers=[framing], body=None)
    sent = server.send(prefix).send_until_blocked(GIB)

    assert sent < GIB
    assert lb.metric("backend_in_flight") == 1
    assert lb.resident_bytes() - before < 8 * MIB


def test_a_request_takes_about_four_system_calls(nginx, balancer):
    lb = balancer([nginx()], keepalive_timeout="1m")
    clients, rounds = [lb.connect() for _ in range(32)], 50
    summary = lb.directory / "strace.txt"

    def exchange_on_all():
        for client in clients:
            client.send(request())
        assert {client.read_message().status for client in clients} == {200}

    exchange_on_all()
    command = ["strace", "-c", "-U", "calls,name", "-o", summary, "-p", str(lb.threads()["ek-worker-0"])]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as strace:
        try:
            assert "attached" in strace.stderr.readline()
            for _ in range(rounds):
                exchange_on_all()
        finally:
            strace.send_signal(signal.SIGINT)
            strace.wait(PATIENCE)

    rows = [line.split() for line in summary.read_text().splitlines()]
    # How many requests share one wait depends on the machine's load, so waits are left out.
    calls = sum(int(count) for count, name in rows
                if count.isdigit() and name not in ("total", "epoll_wait", "epoll_pwait", "epoll_pwait2"))
    assert 3.9 <= calls / (rounds * len(clients)) <= 4.4, summary.read_text()


def test_workers_share_a_burst_of_connections(backend, balancer):
    lb = balancer([backend()], server={"workers": 2})
    lasting = list(Path(f"/proc/{lb.process.pid}/fdinfo").iterdir())

    def watched_by_each():
        return sorted(path.read_text().count("tfd:") for path in lasting)[-2:]

    for count in range(1, 101):
        lb.connect()
        lb.wait_for_metric("connections", count)

    assert min(watched_by_each()) >= 35


def test_memory_comes_back_after_a_burst(backend, balancer):
    lb = balancer([backend()], listener={"header_timeout": "1m"})
    before = lb.resident_bytes()
    clients = [lb.connect().send(b"GET /" + b"x" * 30000) for _ in range(700)]
    survivor = lb.connect()
    wait_until(lambda: lb.resident_bytes() > before + 16 * MIB, "the burst")
    assert survivor.is_silent(1)

    for client in clients:
        client.close()

    wait_until(lambda: lb.resident_bytes() < before + 4 * MIB, "the memory", patience=60)


def test_each_of_many_workers_waits_for_clients_exclusively(backend, balancer):
    lb, exclusive = balancer([backend()], server={"workers": 8}), 1 << 28
    sets = (path.read_text() for path in Path(f"/proc/{lb.process.pid}/fdinfo").iterdir())
    masks = [int(mask, 16) for text in sets for mask in re.findall(r"^tfd:.* events: +(\w+)", text, re.M)]

    assert sum(mask & exclusive != 0 for mask in masks) == 8


@pytest.mark.parametrize("version, most", [("http/1.1", 22_000), ("h2", 25_000)])
def test_idle_tls_clients_take_little_memory_and_can_ask_again(nginx, balancer, ca, cleanup, version, most):
    identity, count = ca.issue(), 300
    most += 11_000 * (ssl.OPENSSL_VERSION_INFO >= (3, 2))  # Its own sessions are larger.
    lb = balancer([nginx()], listener={"tls": {"cert": identity.cert, "key": identity.key}})
    context = ssl.create_default_context(cafile=ca.cert)
    context.set_alpn_protocols([version])

    def ask(client, codec):
        if version == "h2":
            fields = {":method": "GET", ":scheme": "https", ":authority": "a", ":path": "/"}
            codec.send_headers(codec.get_next_available_stream_id(), fields.items(), end_stream=True)
        client.sendall(codec.data_to_send() if version == "h2" else request())
        received = b""
        while b"hello" not in received:
            received += client.recv(4096)
        assert version != "h2" or any(
            isinstance(event, ResponseReceived) for event in codec.receive_data(received)
        )
        return client, codec

    def connect():
        raw = socket.create_connection(("127.0.0.1", lb.port), PATIENCE)
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        (codec := H2Connection()).initiate_connection()
        return ask(cleanup.enter_context(context.wrap_socket(raw, server_hostname="127.0.0.1")), codec)

    connect()
    before = lb.resident_bytes()
    clients = [connect() for _ in range(count)]

    wait_until(lambda: lb.resident_bytes() - before < most * count, "the memory")
    for client, codec in clients:
        ask(client, codec)
