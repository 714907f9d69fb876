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


def test_the_ejected_are_recalled_when_no_other_backend_is_left(fleet, balancer):
    sound, sick = fleet(2)
    sick.status = 500
    lb = balancer([sound, sick], health_check={"interval": "50ms"}, passive={"eject_for": "1h"})
    lb.responders()
    lb.wait_until_down(sick)

    sound.answer_probes(503)

    lb.wait_for_log(f"backend={sick.address} restored (recalled)")
    assert lb.metric("backend_healthy", backend=sick.address) == 1
