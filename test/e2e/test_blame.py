"""What does and does not count against a backend, at the edges."""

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
