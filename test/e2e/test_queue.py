"""A backend's max_connections."""

import pytest

from support.http2 import Http2
from support.waiting import wait_until
from support.wire import request, response


@pytest.fixture
def origin(backend):
    app = backend(manual=True)
    app.settings = {"max_connections": 1}
    return app


def occupy(lb, origin):
    lb.connect().send(request())
    return origin.accept()


def join(lb, message):
    before = lb.metric("upstream_queued")
    client = lb.connect().send(message)
    lb.wait_for_metric("upstream_queued", before + 1)
    return client


def test_requests_are_served_in_order_across_workers(origin, balancer):
    lb = balancer([origin], server={"workers": 2}, keepalive_timeout=0, queue_timeout="1m")
    clients = []
    for worker in 0, 1:
        with lb.frozen(f"ek-worker-{1 - worker}"):
            clients.append([lb.connect() for _ in range(3)])
            lb.wait_for_metric("connections", 3 * (worker + 1))
    server = occupy(lb, origin)
    (a, b, c), (d, e, f) = clients
    for number, client in enumerate([a, d, e, b, f, c]):
        client.send(request("POST", f"/{number}", body=b"body"))
        lb.wait_for_metric("upstream_queued", number + 1)

    server.answer()

    for number in range(6):
        server = origin.accept()
        assert lb.metric("backend_in_flight") == 1
        sent = server.answer()
        assert (sent.target, sent.body) == (f"/{number}", b"body")


def test_the_queue_is_bounded_in_length_and_time(origin, balancer):
    lb = balancer([origin], max_queued=1, queue_timeout="2s")
    occupy(lb, origin)
    waiting = join(lb, request())

    assert b"too many" in lb.ask().body
    late = waiting.read_message()

    assert (late.status, late["Proxy-Status"]) == (503, "evenkeel; error=connection_limit_reached")
    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("protocol", ["http", "http2", "tcp"])
def test_a_client_that_leaves_leaves_the_queue(origin, balancer, protocol):
    lb = balancer([origin], listener={"protocol": protocol[:4]}, queue_timeout="1m")
    occupy(lb, origin)
    client = lb.connect()
    if protocol == "http2":
        Http2(client, is_client=True).get()
    elif protocol == "http":
        client.send(request())
    lb.wait_for_metric("upstream_queued", 1)

    client.close()

    lb.wait_for_metric("upstream_queued", 0)
    assert origin.connections == 1


def test_a_tcp_connection_and_a_large_upload_wait_their_turn(origin, balancer):
    for protocol in "tcp", "http":
        lb = balancer([origin], listener={"protocol": protocol}, queue_timeout="1m", keepalive_timeout=0)
        server = occupy(lb, origin)
        client = join(lb, request("PUT", headers=["Content-Length: 200000"]) + bytes(100000))

        server.reset()

        next_server = origin.accept()
        client.send(bytes(100000))
        assert len(next_server.answer().body) == 200000


def test_a_waiting_request_moves_when_its_backend_goes_down(origin, fleet, balancer):
    spare, sidecar = fleet(2)
    origin.settings["health_check_port"], spare.settings = sidecar.port, {"backup": True}
    lb = balancer([origin, spare], health_check={"interval": "50ms"}, queue_timeout="1m")
    occupy(lb, origin)
    client = join(lb, request())

    sidecar.answer_probes(503)

    assert client.read_message().body == spare.name.encode()


def test_a_request_that_cannot_connect_waits_for_another_backend(origin, backend, balancer):
    gone = backend()
    gone.stop()
    lb = balancer([gone, origin], balance="first", keepalive_timeout=0, queue_timeout="1m")
    server = occupy(lb, origin)
    client = join(lb, request())

    server.answer()

    origin.accept().answer()
    assert client.read_message().status == 200
    wait_until(lambda: lb.metric("backend_in_flight") == 0, "all to finish")


def test_a_body_that_comes_late_reaches_an_http2_backend(origin, balancer):
    lb = balancer([origin], protocol="http2", queue_timeout="1m")
    server = Http2(occupy(lb, origin), is_client=False)
    client = join(lb, request("POST", headers=["Content-Length: 4"]))
    server.accept().answer()
    stream = server.accept()
    stream.read_head()

    client.send(b"late")

    assert stream.read_data() == b"late"


def test_a_waiting_retry_does_not_hold_up_those_that_have_somewhere_to_go(origin, backend, balancer):
    fickle = backend()
    lb = balancer([origin, fickle], balance="first", queue_timeout="1m")
    occupy(lb, origin)
    fickle.stop()
    join(lb, request())
    fickle.start()

    assert lb.ask().body == fickle.name.encode()
    assert lb.metric("upstream_queued") == 1


@pytest.mark.parametrize("size", [1000, 16383, 16384, 16385])
def test_a_backends_surplus_is_not_the_next_requests_response(origin, balancer, size):
    lb = balancer([{"address": origin.address, "max_connections": 1}], server={"workers": 1})
    first, server = lb.connect().send(request()), origin.accept()
    server.read_head()
    second = lb.connect().send(request())
    lb.wait_for_metric("upstream_queued", 1)

    overhead = len(response(body=b"x" * size)) - size
    server.send(response(body=b"x" * (size - overhead)) + response(body=b"surplus"))

    assert first.read_message().status == 200
    fresh = origin.accept()
    fresh.read_head()
    fresh.send(response(body=b"mine"))
    assert second.read_message().body == b"mine"
