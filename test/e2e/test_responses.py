"""Streaming, and responses of every shape."""

import random

import pytest

from support.wire import CHUNKED, LAST_CHUNK, chunk, request, response


def test_bodies_and_trailers_stream_both_ways_at_once(lb, origin):
    client = lb.connect().send(request("POST", headers=[CHUNKED]))
    server = origin.accept()
    server.read_head()
    server.send(response(headers=[CHUNKED], body=None))
    assert client.read_head().status == 200

    for sender, receiver in [(client, server), (server, client)] * 3:
        sender.send(chunk(b"piece"))
        assert receiver.read_chunk() == b"piece"

    for sender, receiver in (client, server), (server, client):
        sender.send(b"0\r\nX-Sum: 1\r\n\r\n")
        assert [receiver.read_line() for _ in range(3)] == ["0", "X-Sum: 1", ""]


@pytest.mark.parametrize("chunked", [False, True])
def test_large_bodies_arrive_intact(backend, balancer, chunked):
    client = balancer([backend()]).connect()
    body = random.randbytes(12_000_001)
    chunks = b"".join(chunk(body[at:at + 70001]) for at in range(0, len(body), 70001)) + LAST_CHUNK

    for _ in range(2):
        client.send(request("POST", headers=[CHUNKED]) + chunks if chunked else request("POST", body=body))
        is_intact = client.read_message().body == body
        assert is_intact


def test_informational_responses_pass_and_the_backend_answers_expect(lb, origin):
    client = lb.connect().send(request("PUT", headers=["Expect: 100-continue", "Content-Length: 2"]))
    server = origin.accept()
    assert server.read_head()["Expect"] == "100-continue"
    assert client.is_silent()

    server.send(response(100, body=None))
    assert client.read_head().status == 100
    client.send(b"hi")
    assert server.read(2) == b"hi"
    server.send(response(103, ["Link: </a>"], body=None) + response())

    assert client.read_head()["Link"] == "</a>"
    assert client.read_message().status == 200


def test_a_response_during_an_upload_reaches_the_client(lb, origin):
    client = lb.connect().send(request("POST", headers=[f"Content-Length: {1 << 30}"]))
    server = origin.accept()
    server.read_head()
    client.send_until_blocked(1 << 29)

    server.send(response(413, body=b"too big"))

    assert client.read_message().body == b"too big"


@pytest.mark.parametrize("method, status, headers", [
    ("HEAD", 200, ["Content-Length: 10"]), ("HEAD", 200, [CHUNKED]), ("GET", 204, []),
    ("GET", 304, ["Content-Length: 10"]),
])
def test_responses_without_a_body_keep_both_connections(lb, origin, method, status, headers):
    client = lb.connect().send(request(method) + request())
    server = origin.accept()

    server.answer(status, headers, body=None)
    server.answer(body=b"next")

    head = client.read_head()
    assert head.status == status
    assert method != "HEAD" or CHUNKED in headers or head["Content-Length"] == "10"
    assert client.read_message().body == b"next"


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("sent", [
    b"HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok",
    b"HTTP/1.0 200 OK\r\n\r\nok",
    response(headers=[CHUNKED], body=None) + chunk(b"ok") + LAST_CHUNK,
], ids=["no reason", "until close", "chunked"])
def test_every_framing_reaches_clients_of_either_version(lb, origin, sent, version):
    client = lb.connect().send(f"GET / HTTP/{version}\r\nHost: a\r\n\r\n".encode())
    with origin.accept() as server:
        server.read_head()
        server.send(sent)

    reply = client.read_message()

    assert (reply.status, reply.body) == (200, b"ok")
    assert version == "1.1" or reply["Transfer-Encoding"] is None


@pytest.mark.parametrize("sent", [
    b"", b"nonsense\r\n\r\n", b"HTTP/1.1 200 OK\r\nCont", response(headers=["Content-Length: 3"]),
    response(101, ["Connection: upgrade", "Upgrade: x"], body=None),
], ids=["nothing", "not HTTP", "cut head", "two lengths", "unasked upgrade"])
def test_a_malformed_response_head_is_a_502(lb, origin, sent):
    client = lb.connect().send(request())
    with origin.accept() as server:
        server.read_head()
        server.send(sent)

    reply = client.read_message()

    assert reply.status == 502
    assert reply["Proxy-Status"].startswith("evenkeel; error=")
    lb.wait_for_metric("backend_failures_total", 1)


@pytest.mark.parametrize("headers, rest, ending", [
    (["Content-Length: 100"], b"part", "close"),
    ([CHUNKED], chunk(b"part"), "close"),
    ([CHUNKED], b"zz\r\n" + LAST_CHUNK, "close"),
    ([], b"part", "reset"),
], ids=["short", "no last chunk", "bad chunk", "reset"])
def test_a_cut_response_stays_visibly_cut(lb, origin, headers, rest, ending):
    client = lb.connect().send(request())
    server = origin.accept()
    server.answer(headers=headers, body=None)
    assert not client.is_silent(seconds=15)

    getattr(server.send(rest), ending)()

    with pytest.raises(ConnectionError):
        client.read_message()


def test_an_upgraded_connection_is_a_tunnel(lb, origin):
    upgrade = ["Connection: Upgrade", "Upgrade: custom"]
    client = lb.connect().send(request(headers=upgrade))
    server = origin.accept()
    assert server.read_head()["Upgrade"] == "custom"

    server.send(response(101, upgrade, body=None) + b"first")

    assert client.read_head()["Upgrade"] == "custom"
    assert client.read(5) == b"first"
    client.send(b"\0not http").half_close()
    assert server.read_to_end() == b"\0not http"
    server.send(b"last").close()
    assert client.read_to_end() == b"last"


def test_a_tunnel_outlasts_the_backends_half_close_though_its_request_expected_a_continue(lb, origin):
    upgrade = ["Connection: Upgrade", "Upgrade: custom"]
    client = lb.connect().send(request(headers=[*upgrade, "Expect: 100-continue"]))
    server = origin.accept()
    server.read_head()

    server.send(response(101, upgrade, body=None) + b"all").half_close()

    assert (client.read_head().status, client.read_to_end()) == (101, b"all")
    client.send(b"more").half_close()
    assert server.read_to_end() == b"more"


def test_a_declined_upgrade_stays_http(backend, balancer):
    client = balancer([backend()]).connect()

    assert client.ask(headers=["Connection: Upgrade", "Upgrade: custom"]).status == 200
    assert client.ask(headers=["A : b"]).status == 400


def test_a_426_keeps_the_protocol_that_it_asks_for(lb, origin):
    client = lb.connect().send(request())
    origin.accept().answer(426, ["Connection: Upgrade", "Upgrade: websocket"])
    assert client.read_message()["Upgrade"] == "websocket"


@pytest.mark.parametrize("status", [100, 204])
def test_a_status_that_cannot_have_a_length_loses_it(lb, origin, status):
    client = lb.connect().send(request())
    origin.accept().answer(status, body=b"")
    head = client.read_head()
    assert (head.status, head["Content-Length"]) == (status, None)


@pytest.mark.parametrize("framing", [
    [CHUNKED, "Content-Length: 3"], ["Content-Length: 99", CHUNKED], [CHUNKED, CHUNKED],
    [CHUNKED + ", chunked"],
], ids=str)
def test_a_response_with_two_framings_is_passed_on_with_one(lb, origin, framing):
    client = lb.connect().send(request())
    server = origin.accept()
    server.read_head()

    server.send(response(headers=framing, body=None) + chunk(b"hello") + LAST_CHUNK)

    reply = client.read_message()
    assert (reply.body, reply["Transfer-Encoding"], reply["Content-Length"]) == (b"hello", "chunked", None)
    assert server.is_closed() and lb.metric("backend_failures_total") == 0
