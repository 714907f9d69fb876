"""Each test shortens one timeout; the others are longer than a test's patience."""

import pytest

from support.backend import BlackHole
from support.wire import CHUNKED, chunk, request


def test_header_timeout(origin, balancer):
    lb = balancer([origin], listener={"header_timeout": "1s"})

    silent, trickling = lb.connect(), lb.connect().send(b"GET / HTTP/1.1\r\nA: ")
    for _ in range(100):
        if not trickling.is_silent(0.1):
            break
        trickling.send(b"a")

    assert not trickling.is_silent(0)
    assert trickling.read_message().status == 408
    assert silent.is_closed()


def test_idle_timeout_ends_keep_alive_and_stalled_uploads(backend, balancer):
    lb = balancer([backend()], listener={"idle_timeout": "1s"})
    idle, stalled = lb.connect(), lb.connect()

    idle.ask()
    stalled.send(request("POST", headers=["Content-Length: 10"]) + b"part")

    assert idle.is_closed()
    assert stalled.read_message().status == 408
    assert lb.metric("backend_failures_total") == 0


def test_idle_timeout_cuts_a_client_that_does_not_read(origin, balancer):
    lb = balancer([origin], listener={"idle_timeout": "1s"})
    lb.connect().send(request())
    server = origin.accept()

    server.answer(headers=[f"Content-Length: {1 << 30}"], body=None)
    server.send_until_blocked(1 << 30)

    assert server.is_closed()
    assert lb.metric("backend_failures_total") == 0


def test_idle_timeout_spares_a_slow_backend_and_a_quiet_stream(origin, balancer):
    client = balancer([origin], listener={"idle_timeout": "1s"}).connect().send(request())
    server = origin.accept()

    assert client.is_silent(1.3)
    server.answer(headers=[CHUNKED], body=None)
    client.read_head()
    assert client.is_silent(1.3)
    server.send(chunk(b"event"))
    assert client.read_chunk() == b"event"
    server.close()


def test_connect_timeout(cleanup, balancer):
    lb = balancer([cleanup.enter_context(BlackHole())], connect_timeout="200ms")

    assert lb.ask().status == 504


def test_response_timeout(origin, balancer):
    reply = balancer([origin], response_timeout="200ms").ask()

    assert reply.status == 504
    assert origin.accept().read_to_end(or_reset=True).count(b"GET /") == 1


def test_response_timeout_bounds_a_backend_that_stops_reading(origin, balancer):
    client = balancer([origin], response_timeout="1s").connect()

    client.send(request("POST", headers=[f"Content-Length: {1 << 30}"])).send_until_blocked(1 << 29)

    assert client.read_message().status == 504


def test_keepalive_timeout(origin, balancer):
    balancer([origin], keepalive_timeout="200ms").connect().send(request())
    server = origin.accept()

    server.answer()

    assert server.is_closed()


@pytest.mark.parametrize("status, headers", [(200, [CHUNKED]), (101, ["Connection: Upgrade", "Upgrade: x"])])
def test_tunnel_timeout_ends_silence_after_the_head(origin, balancer, status, headers):
    client = balancer([origin], listener={"tunnel_timeout": "1s"}).connect()
    client.send(request(headers=headers if status == 101 else []))
    server = origin.accept()

    server.answer(status, headers, body=None)

    assert client.read_head().status == status
    assert client.is_closed() and server.is_closed()


def test_tunnel_timeout_ends_a_silent_tcp_connection(origin, balancer):
    client = balancer([origin], listener={"protocol": "tcp", "tunnel_timeout": "1s"}).connect()

    assert client.is_closed() and origin.accept().is_closed()
