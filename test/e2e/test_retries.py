"""When a backend connection is used again, and when a request is sent again."""

import pytest

from support.wire import request, response


def warm_connection(lb, origin):
    """A client, and the backend's end of a connection that is idle in the pool."""
    client = lb.connect().send(request())
    server = origin.accept()
    server.answer()
    client.read_message()
    return client, server


def test_clients_share_a_backend_connection(backend, balancer):
    app = backend()
    lb = balancer([app], keepalive_timeout="1m")

    assert {lb.ask(headers=["Connection: close"]).status for _ in range(10)} == {200}
    assert app.connections == 1


@pytest.mark.parametrize("sent", [
    response(headers=["Connection: close"]), response() + response(body=b"stray"),
    b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok",
], ids=["close", "bytes left over", "HTTP/1.0"])
def test_a_connection_is_not_reused_after_an_unclean_exchange(lb, origin, sent):
    client = lb.connect().send(request())
    first = origin.accept()
    first.read_head()
    first.send(sent)
    assert client.read_message().body == b"ok"

    client.send(request())
    origin.accept().answer(body=b"fresh")

    assert client.read_message().body == b"fresh"
    assert first.is_closed()


@pytest.mark.parametrize("scheme", ["NTLM", "Negotiate"])
def test_an_authenticated_connection_belongs_to_its_client(origin, balancer, scheme):
    lb = balancer([origin], keepalive_timeout="1m")
    owner = lb.connect().send(request(headers=[f"Authorization: {scheme} dGVzdA=="]))
    private = origin.accept()
    private.answer()
    owner.read_message()

    lb.connect().send(request(target="/stranger"))
    assert origin.accept().answer().target == "/stranger"
    owner.send(request(target="/owner"))
    assert private.answer().target == "/owner"

    owner.read_message()
    owner.close()
    assert private.is_closed()


def test_a_get_on_a_stale_connection_is_sent_again_and_blames_no_one(lb, origin):
    client, stale = warm_connection(lb, origin)
    client.send(request())
    stale.read_head()

    stale.close()

    origin.accept().answer(body=b"again")
    assert client.read_message().body == b"again"
    assert lb.metric("backend_failures_total") == 0


def test_a_post_on_a_stale_connection_is_not_replayed(lb, origin):
    client, stale = warm_connection(lb, origin)
    client.send(request("POST", body=b"pay"))
    stale.read_message()

    stale.close()

    assert client.read_message().status == 502
    assert origin.connections == 1


def test_an_unsent_post_moves_to_another_backend(fleet, balancer):
    dead, alive = fleet(2)
    dead.stop()
    lb = balancer([dead, alive])

    assert {lb.ask("POST", body=b"pay").body for _ in range(4)} == {b"pay"}
    assert len(alive.requests) == 4
    assert lb.metric("retries_total") >= 1


@pytest.mark.parametrize("method, size, is_retried", [
    ("GET", 0, True), ("PUT", 65536, True), ("PUT", 65537, False), ("POST", 1, False),
])
def test_a_sent_request_moves_only_if_that_is_safe(origin, backend, balancer, method, size, is_retried):
    spare = backend()
    lb = balancer([origin, spare], balance="round_robin")
    # One of two requests in a row goes to each backend.
    clients = [lb.connect().send(request(method, body=bytes(size))) for _ in range(2)]
    server = origin.accept()
    server.read_message()

    server.reset()

    assert sorted(client.read_message().status for client in clients) == [200, 200 if is_retried else 502]
    assert [seen.body for seen in spare.requests] == [bytes(size)] * (2 if is_retried else 1)


def test_a_request_gets_three_attempts_on_different_backends(fleet, balancer):
    backends = fleet(5)
    for dead in backends:
        dead.stop()
    lb = balancer(backends)

    assert lb.ask().status == 502

    lb.wait_for_metric("backend_failures_total", 3)
    assert max(lb.metric("backend_failures_total", backend=dead.address) for dead in backends) == 1


def test_a_5xx_is_passed_on_and_not_retried(fleet, balancer):
    a, b = fleet(2)
    a.status = b.status = 503

    assert balancer([a, b]).ask().status == 503
    assert len(a.requests + b.requests) == 1
