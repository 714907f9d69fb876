"""The PROXY protocol, with HAProxy and nginx at the other end."""

import socket

import pytest

from support.servers import Haproxy
from support.waiting import wait_until
from support.wire import Wire, request

ACCEPTING = {"accept_proxy_protocol": True, "trusted_proxies": ["127.0.0.1"]}


def client_from(source, port):
    return Wire(socket.create_connection(("127.0.0.1", port), source_address=(source, 0)))


@pytest.mark.parametrize("option", ["send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c"])
@pytest.mark.parametrize("uses_tls", [False, True])
def test_it_is_accepted_from_haproxy(ca, backend, balancer, cleanup, new_directory, option, uses_tls):
    app, identity = backend(), ca.issue()
    lb = balancer([app], listener={**ACCEPTING, **({"tls": vars(identity)} if uses_tls else {})})
    front = cleanup.enter_context(
        Haproxy(new_directory(), f"127.0.0.1:{lb.port} {option}" + " ssl verify none" * uses_tls)
    )

    with client_from("127.0.0.9", front.port) as client:
        assert client.ask(headers=["X-Forwarded-For: 192.0.2.1"]).status == 200

    assert app.requests[0]["X-Forwarded-For"] == "127.0.0.9"


def test_only_trusted_proxies_may_send_it_and_they_must(backend, balancer):
    app = backend()
    lb = balancer([app], listener=ACCEPTING)
    header = b"PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n"

    with client_from("127.0.0.9", lb.port) as stranger:
        assert stranger.send(header + request()).read_message().status == 400
    with client_from("127.0.0.9", lb.port) as stranger:
        assert stranger.ask().status == 200
    assert lb.connect().send(request()).is_closed()
    lb.wait_for_log("it sent no PROXY header")
    for start in header, b"PROXY UNKNOWN\r\n":
        client = lb.connect()
        for byte in start:
            client.send(bytes([byte]))
        assert client.ask().status == 200

    assert [received["X-Forwarded-For"] for received in app.requests] == [
        "127.0.0.9",
        "192.0.2.1",
        "127.0.0.1",
    ]


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("listener, protocol", [("http", "http1"), ("http", "http2"), ("tcp", "http1")])
def test_nginx_learns_each_clients_own_address(nginx, balancer, version, listener, protocol):
    lb = balancer(
        [nginx(proxy_protocol=True, http2=protocol == "http2")],
        listener={"protocol": listener},
        protocol=protocol,
        send_proxy_protocol=version,
        health_check={"interval": "50ms", "path": "/"},
    )

    with client_from("127.0.0.8", lb.port) as one, client_from("127.0.0.9", lb.port) as other:
        for client in one, other, one, other:
            assert client.ask(target="/peer").body.decode() == "%s:%d" % client.socket.getsockname()

    wait_until(lambda: lb.metric("backend_probes_total", result="success"), "a probe")
    assert lb.metric("backend_probes_total", result="failure") == 0


def test_an_accepted_address_is_passed_on_and_the_server_may_speak_first(origin, balancer):
    lb = balancer([origin], listener={**ACCEPTING, "protocol": "tcp"}, send_proxy_protocol="v1")
    header = "PROXY TCP6 2001:db8::1 2001:db8::2 1000 25"

    client = lb.connect().send(f"{header}\r\n".encode())

    assert origin.accept().send(b"220\r\n").read_line() == header
    assert client.read_line() == "220"


def test_a_client_keeps_its_backend_connection(origin, balancer):
    client = balancer([origin], send_proxy_protocol="v1").connect().send(request())
    server = origin.accept()
    server.read_line()
    server.answer()
    client.read_message()

    client.send(request(target="/second"))

    assert server.answer().target == "/second"
    client.read_message()
    client.close()
    assert server.is_closed()


def test_probes_can_leave_it_out(backend, balancer):
    app = backend()
    balancer([app], send_proxy_protocol="v1", health_check={"interval": "50ms", "send_proxy_protocol": "off"})
    assert wait_until(lambda: app.probes, "a probe")[0].method == "GET"
