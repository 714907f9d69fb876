"""Forwarding, over every pair of client and backend HTTP version."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.http1 import Http1Stream
from support.http2 import Http2


class Pair:
    def __init__(self, balancer, origin, client_version, backend_version):
        self._balancer, self._origin = balancer, origin
        self.client_version, self.backend_version = client_version, backend_version

    def start(self, first=(), **settings):
        self.lb = self._balancer(
            [*first, self._origin], protocol=f"http{self.backend_version}", balance="first", **settings
        )
        return self

    def client(self):
        wire = self.lb.connect()
        return Http1Stream(wire) if self.client_version == 1 else Http2(wire, is_client=True).open()

    def server(self, origin=None):
        wire = (origin or self._origin).accept()
        return Http1Stream(wire) if self.backend_version == 1 else Http2(wire, is_client=False).accept()


@pytest.fixture(params=[(1, 1), (1, 2), (2, 1), (2, 2)], ids=str)
def unstarted(request, balancer, origin):
    return Pair(balancer, origin, *request.param)


@pytest.fixture
def pair(unstarted):
    return unstarted.start()


def lower(lines):
    return [name.lower() + ":" + value for name, _, value in (line.partition(":") for line in lines)]


def test_heads_pass_unchanged_and_in_order(pair):
    sent = ["x-b: 2", "x-a: 1", "x-b: 3", "x-empty: "]
    client = pair.client().send_request(
        "PROPFIND", "/a%2Fb/../c?d=e", [*sent, "x-forwarded-for: 192.0.2.9"], ends=True
    )
    server = pair.server()

    received = server.read_message()
    server.send_response(418, ["set-cookie: a=1", "set-cookie: b=2"]).send_data(b"tea").end()

    assert (received.method, received.target) == ("PROPFIND", "/a%2Fb/../c?d=e")
    assert lower(received.lines) == [
        "host: site.test",
        *sent,
        "x-forwarded-for: 127.0.0.1",
        "x-forwarded-proto: http",
        "x-forwarded-host: site.test",
    ]
    reply = client.read_message()
    assert (reply.status, reply.values("set-cookie"), reply.body) == (418, ["a=1", "b=2"], b"tea")


@pytest.mark.parametrize("has_length", [True, False])
def test_large_bodies_arrive_whole(pair, has_length):
    up, down = random.randbytes(3_000_000), random.randbytes(3_000_000)
    length = ["content-length: 3000000"] * has_length
    client = pair.client().send_request("PUT", headers=length)

    with ThreadPoolExecutor() as pool:
        reply = pool.submit(lambda: client.send_data(up).end().read_message())
        server = pair.server()
        is_whole = server.read_message().body == up
        server.send_response(headers=length).send_data(down).end()
        assert is_whole and reply.result().body == down


def test_both_directions_stream_at_once_and_end_with_trailers(pair):
    client = pair.client().send_request("POST")
    server = pair.server()
    server.read_head()
    server.send_response()
    assert client.read_head().status == 200

    for word in b"one", b"two":
        client.send_data(word)
        server.send_data(server.read_data().upper())
        assert client.read_data() == word.upper()
    client.end(["x-up: 1"])
    assert (server.read_data(), server.trailers) == (b"", ["x-up: 1"])
    server.end(["x-down: 2"])
    assert (client.read_data(), client.trailers) == (b"", ["x-down: 2"])


def test_the_backend_answers_expect(pair):
    client = pair.client().send_request("POST", headers=["expect: 100-continue", "content-length: 2"])
    server = pair.server()
    assert server.read_head()["expect"] == "100-continue"

    server.send_response(103, ["link: </a>"]).send_response(100)

    assert [client.read_head().status for _ in range(2)] == [103, 100]
    client.send_data(b"go").end()
    assert server.read_data() == b"go"


@pytest.mark.parametrize("method, status, headers", [
    ("HEAD", 200, ["content-length: 50"]), ("GET", 204, []), ("GET", 304, []), ("POST", 200, []),
])
def test_responses_without_a_body(pair, method, status, headers):
    client = pair.client().send_request(method, ends=True)
    server = pair.server()
    server.read_message()

    server.send_response(status, headers, ends=True)

    reply = client.read_message()
    assert (reply.status, reply.body) == (status, b"")
    if method == "HEAD" or (status, pair.client_version) == (200, 1):
        assert reply["content-length"] == ("50" if method == "HEAD" else "0")
    pair.lb.wait_for_metric("backend_in_flight", 0)
    assert pair.lb.metric("backend_failures_total") == 0


def test_a_refusal_during_an_upload_reaches_the_client(pair):
    client = pair.client().send_request("POST", headers=["content-length: 1000000"]).send_data(b"start")
    server = pair.server()
    server.read_head()

    server.send_response(413).send_data(b"too much").end()

    assert client.read_message().body == b"too much"


def test_a_cut_response_stays_cut(pair):
    client = pair.client().send_request(ends=True)
    server = pair.server()
    server.read_message()
    server.send_response().send_data(b"half")
    client.read_head()
    assert client.read_data() == b"half"

    server.abort(code=2)

    with pytest.raises(ConnectionError):
        client.read_data()
    assert pair.lb.metric("backend_failures_total", reason="reset") == 1


def test_a_client_that_aborts_is_passed_on_and_blames_no_one(pair):
    client = pair.client().send_request("POST").send_data(b"half")
    server = pair.server()
    server.read_head()
    assert server.read_data() == b"half"

    client.abort()

    with pytest.raises(ConnectionError):
        server.read_data()
    assert pair.lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("method, moves", [("PUT", True), ("POST", False)])
def test_a_sent_request_moves_only_if_that_is_safe(unstarted, backend, method, moves):
    first = backend(manual=True)
    pair = unstarted.start([first])
    client = pair.client().send_request(method).send_data(b"body").end()
    failing = pair.server(first)
    failing.read_message()

    failing.abort()

    if moves:
        server = pair.server()
        assert server.read_message().body == b"body"
        server.send_response(ends=True)
    assert client.read_message().status == (200 if moves else 502)


def test_an_unsent_post_moves(unstarted, backend):
    gone = backend()
    gone.stop()
    pair = unstarted.start([gone])

    pair.client().send_request("POST").send_data(b"body").end()

    assert pair.server().read_message().body == b"body"


def test_timeouts_and_limits(unstarted):
    pair = unstarted.start(response_timeout="200ms", listener={"max_header_bytes": 2000})

    assert (
        pair.client().send_request(ends=True).read_message()["proxy-status"]
        == "evenkeel; error=http_response_timeout"
    )
    assert pair.client().send_request(headers=["x: " + "a" * 3000], ends=True).read_message().status == 431


def test_a_shutdown_finishes_what_is_in_flight(pair):
    client = pair.client().send_request(ends=True)
    server = pair.server()
    server.read_message()

    pair.lb.begin_shutdown()

    server.send_response().send_data(b"late").end()
    assert client.read_message().body == b"late"
