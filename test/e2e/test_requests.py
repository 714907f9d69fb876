"""What reaches a backend, and what must not."""

import pytest

from support.wire import CHUNKED, LAST_CHUNK, chunk, request, response

REFUSED = {
    "length and chunked": request("POST", headers=["Content-Length: 5", CHUNKED]) + LAST_CHUNK,
    "differing lengths": request("POST", headers=["Content-Length: 1"], body=b"ab"),
    "signed length": request("POST", headers=["Content-Length: +1"]) + b"a",
    "overflowing length": request("POST", headers=["Content-Length: " + "9" * 30]),
    "unknown coding": request("POST", headers=["Transfer-Encoding: xchunked"]) + LAST_CHUNK,
    "chunked twice": request("POST", headers=[CHUNKED, CHUNKED]) + LAST_CHUNK,
    "no host": b"GET / HTTP/1.1\r\n\r\n",
    "two hosts": request(headers=["Host: other.test"]),
    "folded line": request(headers=["A: b", " c"]),
    "space before colon": request(headers=["A : b"]),
    "control in value": request(headers=["A: b\0c"]),
    "control in target": request(target="/a\x01b"),
    "bare LF": b"GET / HTTP/1.1\nHost: a\n\n",
    "bad version": b"GET / HTTP/9.9\r\nHost: a\r\n\r\n",
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_malformed_head_is_refused_and_reaches_no_backend(backend, balancer, name):
    app = backend()
    lb = balancer([app])
    bystander = lb.connect()

    client = lb.connect().send(REFUSED[name] + request(target="/behind"))

    reply = client.read_message()
    assert reply.status == 400
    assert reply["Proxy-Status"].startswith("evenkeel; error=")
    assert client.is_closed()
    assert bystander.ask(target="/fine").status == 200
    assert [seen.target for seen in app.requests] == ["/fine"]
    assert app.connections == 1


def test_an_oversized_head_is_refused(origin, balancer):
    lb = balancer([origin], listener={"max_header_bytes": 4096})

    assert lb.ask(headers=["Cookie: " + "a" * 5000]).status == 431
    assert lb.ask(target="/" + "a" * 5000).status == 414
    assert origin.connections == 0


def test_a_malformed_chunk_never_completes_the_request(lb, origin):
    client = lb.connect().send(request("POST", headers=[CHUNKED]))
    server = origin.accept()
    server.read_head()

    client.send(b"zz\r\n" + LAST_CHUNK)

    assert client.read_message().status == 400
    assert server.is_closed()


@pytest.mark.parametrize("method, target", [
    ("PROPFIND", "/"), ("OPTIONS", "*"), ("GET", "/a/../b//%2e?q={x}|\"\xc3\xa9"),
])
def test_the_request_line_and_headers_pass_unchanged(lb, origin, method, target):
    headers = ["Zebra: 1", "cookie: a", "X-Name: caf\xe9", "Cookie: b", "Big: " + "x" * 40000]
    lb.connect().send(request(method, target, headers))

    seen = origin.accept().answer()

    assert (seen.method, seen.target, seen["Host"]) == (method, target, "site.test")
    assert [line for line in seen.lines if line in headers] == headers


def test_an_absolute_target_names_the_host(lb, origin):
    lb.connect().send(request(target="http://other.test/a?b"))

    seen = origin.accept().answer()

    assert (seen.target, seen["Host"]) == ("/a?b", "other.test")


def test_http_1_0_needs_no_host_and_may_keep_alive(backend, balancer):
    client = balancer([backend()]).connect()

    kept = client.send(b"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").read_message()
    last = client.send(b"GET / HTTP/1.0\r\n\r\n").read_message()

    assert (kept.status, kept["Connection"], last.status) == (200, "keep-alive", 200)
    assert client.is_closed()


def test_pipelined_requests_are_answered_in_order_after_a_half_close(fleet, balancer):
    client = balancer(fleet(2)).connect()
    bodies = [b"%d" % number for number in range(50)]

    client.send(b"\r\n".join(request("POST", body=body) for body in bodies)).half_close()

    assert [client.read_message().body for _ in bodies] == bodies
    assert client.is_closed()


def test_a_request_may_come_a_byte_at_a_time(backend, balancer):
    client = balancer([backend()]).connect()

    for byte in request("POST", headers=[CHUNKED]) + b"5;x=y\r\nhello\r\n" + LAST_CHUNK:
        assert client.is_silent(0.002)
        client.send(bytes([byte]))

    assert client.read_message().body == b"hello"


def test_hop_by_hop_headers_stop_in_both_directions(lb, origin):
    hops = ["Connection: X-Hop, X-Forwarded-For", "X-Hop: 1", "Keep-Alive: timeout=5", "Proxy-Connection: x"]
    client = lb.connect().send(request(headers=hops))

    seen = origin.accept().answer(headers=hops)

    assert not set(hops) & {*seen.lines, *client.read_message().lines}
    assert seen["X-Forwarded-For"] == "127.0.0.1"


def test_connection_cannot_remove_the_framing(backend, balancer):
    lb = balancer([backend()])

    assert lb.ask("POST", headers=["Connection: Content-Length"], body=b"hello").body == b"hello"


@pytest.mark.parametrize("trusted, expected", [
    ([], ["127.0.0.1", "http", "site.test", None]),
    (["127.0.0.0/8"], ["192.0.2.1, 192.0.2.2, 127.0.0.1", "https", "outer.test", "for=192.0.2.1"]),
])
def test_forwarding_headers_count_only_from_trusted_proxies(origin, balancer, trusted, expected):
    lb = balancer([origin], listener={"trusted_proxies": trusted})
    lb.connect().send(request(headers=[
        "X-Forwarded-For: 192.0.2.1", "x-forwarded-for: 192.0.2.2", "X-Forwarded-Proto: https",
        "X-Forwarded-Host: outer.test", "Forwarded: for=192.0.2.1"]))

    seen = origin.accept().answer()

    names = ["X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "Forwarded"]
    assert [seen[name] for name in names] == expected


def test_host_header_replaces_the_clients(origin, balancer):
    balancer([origin], host_header="inner.test").connect().send(request())

    seen = origin.accept().answer()

    assert (seen["Host"], seen["X-Forwarded-Host"]) == ("inner.test", "site.test")


def test_a_client_that_leaves_during_an_upload_frees_the_backend_and_blames_no_one(lb, origin):
    client = lb.connect().send(request("POST", headers=[CHUNKED]) + chunk(b"part"))
    server = origin.accept()
    server.read_head()
    server.read_chunk()

    client.close()

    assert server.is_closed()
    lb.wait_for_metric("backend_in_flight", 0)
    assert lb.metric("backend_failures_total") == 0


def test_options_for_a_whole_server_goes_on_as_an_asterisk(lb, origin):
    lb.connect().send(request("OPTIONS", "http://site.test"))
    assert origin.accept().read_head().start == "OPTIONS * HTTP/1.1"


@pytest.mark.parametrize(
    "headers, body", [(["Content-Length: 2"], b"{}"), ([CHUNKED], chunk(b"{}") + LAST_CHUNK)]
)
def test_an_upgrade_may_have_a_small_body(lb, origin, headers, body):
    upgrade = ["Connection: Upgrade", "Upgrade: tcp"]
    client = lb.connect().send(request("POST", "/exec/1/start", upgrade + headers) + body)
    server = origin.accept()

    received = server.answer(101, upgrade, body=None)

    assert (received["Upgrade"], received.body, client.read_head().status) == ("tcp", b"{}", 101)
    assert client.send(b"ls") and server.read(2) == b"ls" and server.send(b"bin") and client.read(3) == b"bin"


def test_a_switch_before_the_last_chunk_blames_no_backend(lb, origin):
    upgrade = ["Connection: Upgrade", "Upgrade: tcp"]
    client = lb.connect().send(request("POST", headers=[*upgrade, CHUNKED]))
    server = origin.accept()
    server.read_head()

    server.send(response(101, upgrade, body=None))

    assert (client.read_head().status, lb.metric("backend_failures_total")) == (502, 0)


def test_a_connection_that_has_declined_such_an_upgrade_is_not_reused(lb, origin):
    client = lb.connect().send(request("POST", headers=["Connection: Upgrade", "Upgrade: tcp"], body=b"{}"))
    server = origin.accept()

    server.answer()

    assert client.read_message().status == 200 and server.is_closed()
