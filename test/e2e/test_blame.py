"""What does and does not count against a backend, at the edges."""

import contextlib

import pytest

from support.balancer import line
from support.http2 import Http2
from support.waiting import wait_until
from support.wire import CHUNKED, request, response


def test_our_own_header_limit_blames_no_one(origin, balancer):
    lb = balancer([origin], listener={"max_header_bytes": 1024})
    client = lb.connect().send(request())

    origin.accept().answer(headers=["Set-Cookie: " + "a" * 2000])

    assert client.read_message()["Proxy-Status"] == "evenkeel; error=http_response_header_section_size"
    assert lb.metric("backend_failures_total") == 0


def test_hanging_up_on_a_stalled_upload_blames_no_one(lb, origin):
    client = lb.connect().send(request("POST", headers=["Content-Length: 5"]))
    server = origin.accept()
    server.read_head()
    assert server.is_silent(2)

    server.close()

    assert client.read_message().status == 502
    assert lb.metric("backend_failures_total") == 0


def test_a_response_that_stops_short_is_a_timeout_but_a_quiet_stream_is_not(origin, balancer):
    lb = balancer([origin], listener={"tunnel_timeout": "100ms"})
    for head, failures in [(CHUNKED, 0), ("Content-Length: 5", 1)]:
        client = lb.connect().send(request())
        server = origin.accept()
        server.read_message()
        server.send(response(headers=[head], body=None))

        assert client.read_head().status == 200
        assert client.is_closed()
        assert lb.metric("backend_failures_total", reason="timeout") == failures


def test_an_error_status_for_a_stalled_upload_blames_no_one(lb, origin):
    client = lb.connect().send(request("POST", headers=["Content-Length: 5"]))
    server = origin.accept()
    server.read_head()
    assert server.is_silent(2)

    server.send(response(500))

    assert client.read_message().status == 500
    assert lb.metric("backend_failures_total") == 0


def test_a_response_that_the_client_abandons_neither_adds_to_a_streak_nor_ends_it(lb, origin):
    client = lb.connect().send(request())
    server = origin.accept()
    server.answer(500)
    client.read_message()
    client.send(request())
    server.read_message()

    client.reset()

    assert server.is_closed()
    assert lb.describe(origin)["requests_failed_in_a_row"] == 1


def test_a_tcp_reset_counts_only_before_any_reply(origin, balancer):
    lb = balancer([origin], listener={"protocol": "tcp"})
    for reply, failures in [(b"hello", 0), (b"", 1)]:
        client = lb.connect().send(b"?")
        server = origin.accept().send(reply)
        assert (server.read(1), client.read(len(reply))) == (b"?", reply)

        server.reset()

        assert client.is_closed()
        assert lb.metric("backend_failures_total") == failures


def test_a_tcp_reset_of_a_silent_client_blames_no_one(origin, balancer):
    lb = balancer([origin], listener={"protocol": "tcp"})
    client, server = lb.connect(), origin.accept()
    assert server.is_silent(2)

    server.reset()

    assert client.is_closed()
    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("peer", ["active", "backup"])
def test_a_tcp_backend_that_closes_without_a_byte_is_ejected(backend, balancer, peer):
    closer, other = backend(closes=True), backend()
    other.settings = {"backup": peer == "backup"}
    lb = balancer([closer, other], listener={"protocol": "tcp"}, passive={"eject_for": "1h"})

    def connect():
        client = lb.connect()
        if client.is_silent(0.05):
            with contextlib.suppress(OSError):
                client.ask()
        return line(closer, "removed (5x fail): closed the connection without sending a byte") in lb.log

    wait_until(connect, "the ejection")
    assert lb.metric("backend_failures_total", reason="reset") >= 5


def test_tcp_backends_that_all_close_without_a_byte_are_not_at_fault(fleet, balancer):
    lb = balancer(fleet(3, closes=True), listener={"protocol": "tcp"})

    assert all(lb.connect().is_closed() for _ in range(60))

    assert lb.connect().is_closed() and lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("age", ["no head", "young", "aged"])
@pytest.mark.parametrize("ending", ["close", "goaway and resets"])
def test_one_lost_http2_connection_is_one_failure(origin, backend, balancer, age, ending):
    idle = backend(manual=True)
    idle.settings = {"backup": True}
    lb = balancer([origin, idle], protocol="http2", retry={"attempts": 1})
    clients = [lb.connect().send(request()) for _ in range(6)]
    server = Http2(origin.accept(), is_client=False)
    streams = [server.accept() for _ in clients]
    if age != "no head":
        for stream in streams:
            stream.send_response()
        assert {client.read_head().status for client in clients} == {200}
    assert clients[0].is_silent(1.5 if age == "aged" else 0)

    if ending == "close":
        server.wire.close()
    else:
        server.send_goaway(streams[-1].id)
        for stream in streams:
            stream.abort(code=2)

    lb.wait_for_metric("backend_in_flight", 0)
    assert lb.metric("backend_failures_total") == 1


def test_long_streams_that_end_together_eject_no_one(origin, backend, balancer):
    lb = balancer([origin, backend()], balance="first")
    clients = [lb.connect().send(request()) for _ in range(8)]
    servers = [origin.accept() for _ in clients]
    for server in servers:
        server.answer(headers=[CHUNKED], body=None)
    assert {client.read_head().status for client in clients} == {200} and clients[0].is_silent(2)

    for server in servers:
        server.close()

    lb.wait_for_metric("backend_failures_total", 8)
    assert lb.connect().is_silent(1.5) and lb.metric("backend_ejections_total") == 0
