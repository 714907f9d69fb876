"""Streams that share an HTTP/2 connection: each gets its turn, and none costs another."""

import subprocess

import h2.events
import pytest
from h2.settings import SettingCodes

from support.frames import (
    CANCEL, ENHANCE_YOUR_CALM, INTERNAL_ERROR, NO_ERROR, PING, PROTOCOL_ERROR, frame, read_until,
)
from support.http2 import Http2, Reset
from support.waiting import PATIENCE, readable
from support.wire import CHUNKED, request, response

GRPC = ["content-type: application/grpc"]


def frames_before(connection, stream):
    """Counts the bytes of other streams that come before the end of this one."""
    others = 0
    while not any(isinstance(event, h2.events.StreamEnded) for event in connection._events[stream.id]):
        for other, events in connection._events.items():
            for event in [event for event in events if isinstance(event, h2.events.DataReceived)]:
                events.remove(event)
                others += len(event.data) * (other != stream.id)
                connection.h2.acknowledge_received_data(event.flow_controlled_length, other)
        connection.flush()
        connection.pump()
    return others


@pytest.mark.parametrize("priority", [[], ["priority: u=0"]])
def test_a_small_response_does_not_wait_behind_downloads(nginx, balancer, priority):
    web = nginx()
    (web.directory / "large").write_bytes(bytes(20 << 20))
    client = Http2(balancer([web]).connect(), is_client=True, window=None)
    for download in [client.get("/files/large", priority) for _ in range(3)]:
        download.read_head()

    assert frames_before(client, client.get()) < 2 << 20


def test_a_small_upload_does_not_wait_behind_large_ones(origin, balancer):
    lb = balancer([origin], protocol="http2")
    small = lb.connect().send(request("PUT", headers=["Content-Length: 5"]))
    wide = {SettingCodes.INITIAL_WINDOW_SIZE: 1 << 30}
    server = Http2(origin.accept(), is_client=False, window=None, settings=wide)
    stream = server.accept()
    uploads = [lb.connect().send(request("PUT", headers=["Content-Length: 99000000"])) for _ in range(3)]
    assert all(server.accept() for _ in uploads)
    assert all(upload.send_until_blocked(50 << 20) > 1 << 20 for upload in uploads)

    small.send(b"small")

    assert frames_before(server, stream) < 400_000


def test_no_stream_joins_an_upload_that_has_used_up_the_window(origin, balancer):
    lb = balancer([origin], protocol="http2")
    upload = lb.connect().send(request("PUT", headers=["Content-Length: 99000000"]))
    stalled = Http2(origin.accept(), is_client=False, window=None)
    upload.send(bytes(65535))
    while stalled.h2.inbound_flow_control_window:
        stalled.pump()

    assert warm(lb, origin, method="POST", body=b"small")


def test_no_stream_joins_a_download_that_waits_for_its_client(origin, balancer):
    lb = balancer([origin], protocol="http2")
    Http2(lb.connect(), is_client=True, settings={SettingCodes.INITIAL_WINDOW_SIZE: 0}).get()
    server = Http2(origin.accept(), is_client=False)
    server.accept().send_response().send_data(bytes(70_000))
    server.wire.send(frame(PING, 0, bytes(8)))
    read_until(server.wire, PING)

    assert warm(lb, origin, method="POST", body=b"small")


NODE = """
require("http2").createServer((request, response) => {
  if (request.url == "/busy") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 12000);
  response.end(request.url == "/large" ? Buffer.alloc(40 << 20) : "ok");
}).listen(0, "127.0.0.1", function () { console.log(this.address().port); });
"""


@pytest.fixture
def node(cleanup):
    process = cleanup.enter_context(subprocess.Popen(["node", "-e", NODE], stdout=subprocess.PIPE))
    cleanup.callback(process.kill)
    return f"127.0.0.1:{int(process.stdout.readline())}"


def test_an_unread_download_from_node_costs_no_other_request(node, balancer):
    lb = balancer([node], protocol="http2")
    assert lb.connect().send(request(target="/large")).read_head().status == 200

    assert [lb.ask().status for _ in range(8)] == [200] * 8
    assert lb.metric("backend_failures_total") == 0


def test_a_server_too_busy_to_answer_a_ping_has_its_response_timeout(node, balancer):
    lb = balancer([node], protocol="http2", keepalive_timeout="1m")
    client = lb.connect()
    assert client.ask().status == 200
    client.socket.settimeout(12 + PATIENCE)

    assert client.ask("POST", "/busy").status == 200


def warm(lb, origin, method="GET", body=None, **options):
    client = lb.connect().send(request(method, body=body))
    server = Http2(origin.accept(), is_client=False, **options)
    server.accept().answer()
    assert client.read_message().status == 200
    return server


def test_a_silent_connection_takes_no_new_streams_and_is_closed(origin, balancer):
    lb = balancer([origin], protocol="http2", keepalive_timeout="1m")
    silent = warm(lb, origin).wire
    impatient = lb.connect().send(request())
    read_until(silent, PING)
    impatient.reset()

    warm(lb, origin)

    assert silent.read_to_end(or_reset=True) is not None


def test_a_backend_that_pauses_keeps_its_streams(origin, balancer):
    lb = balancer([origin], protocol="http2")
    server = warm(lb, origin)
    client = lb.connect().send(request("POST", body=b"pay"))

    assert client.is_silent(5)

    assert server.accept().answer().body == b"pay" and client.read_message().status == 200


@pytest.mark.parametrize("has_head", [False, True])
@pytest.mark.parametrize("code, passed_on, failures", [
    (CANCEL, CANCEL, 0), (INTERNAL_ERROR, INTERNAL_ERROR, 1), (ENHANCE_YOUR_CALM, ENHANCE_YOUR_CALM, 1),
    (PROTOCOL_ERROR, INTERNAL_ERROR, 1), (NO_ERROR, INTERNAL_ERROR, 1),
])
def test_a_backends_reset_reaches_a_grpc_client(origin, balancer, has_head, code, passed_on, failures):
    lb = balancer([origin], protocol="http2")
    call = Http2(lb.connect(), is_client=True).open().send_request("POST", headers=GRPC, ends=True)
    server = Http2(origin.accept(), is_client=False).accept()
    if has_head:
        server.send_response(headers=GRPC).send_data(b"first")

    server.abort(code)

    if has_head:
        assert call.read_head().status == 200 and call.read_data() == b"first"
    with pytest.raises(Reset) as reset:
        call.read_head()
    assert (reset.value.code, lb.metric("backend_failures_total")) == (passed_on, failures)


def test_a_large_cookie_that_nginx_refuses_costs_no_other_request(nginx, balancer):
    lb = balancer([nginx(http2=True)], protocol="http2", keepalive_timeout="1m")
    assert lb.ask().status == 200
    # Their bodies stay open, and so do their streams.
    others = [Http2(lb.connect(), is_client=True).open().send_request("POST", "/held") for _ in range(5)]
    lb.wait_for_metric("backend_in_flight", 5)

    assert lb.ask(headers=["Cookie: a=" + "~" * 12_000]).status == 431
    assert lb.ask(headers=["Cookie: a=" + "~" * 5_000]).status == 200

    assert {other.end().read_head().status for other in others} == {405}
    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("headers", [[], ["Trailer: X-Sum"]])
def test_neither_do_trailers(nginx, balancer, headers):
    lb = balancer([nginx(http2=True)], protocol="http2", keepalive_timeout="1m")
    other = Http2(lb.connect(), is_client=True).open().send_request("POST", "/held")
    lb.wait_for_metric("backend_in_flight", 1)

    lb.connect().send(request("POST", headers=[CHUNKED, *headers]) + b"0\r\nX-Sum: 1\r\n\r\n").read_head()

    assert other.end().read_head().status == 405 and lb.metric("backend_failures_total") == 0


def test_no_head_above_the_announced_limit_is_sent(origin, balancer):
    lb = balancer([origin], protocol="http2", keepalive_timeout="1m")
    server = warm(lb, origin, settings={SettingCodes.MAX_HEADER_LIST_SIZE: 2000})
    for size in range(1800, 1000, -10):
        client = lb.connect().send(request(headers=[*GRPC, "x: " + "a" * size]))
        while not server._arrivals and client.socket not in readable(client.socket, server.wire.socket):
            server.pump()
        if server._arrivals:
            break
        assert client.read_message().status == 431

    fields = server.next_event(server.accept().id).headers
    assert 1980 < sum(len(name) + len(value) + 32 for name, value in fields) <= 2000


@pytest.mark.parametrize("is_warm", [False, True])
def test_a_head_above_the_announced_limit_gets_431(origin, balancer, is_warm):
    lb = balancer([origin], protocol="http2")
    limit = {SettingCodes.MAX_HEADER_LIST_SIZE: 6000}
    server = warm(lb, origin, settings=limit) if is_warm else None
    client = lb.connect().send(request(headers=["Cookie: a=" + "b" * 6000]))
    server = server or Http2(origin.accept(), is_client=False, settings=limit)
    assert client.read_message().status == 431

    client.send(request(target="/next", headers=["Cookie: a=" + "b" * 5000]))

    if not is_warm:
        server = Http2(origin.accept(), is_client=False, settings=limit)
    assert server.accept().answer().target == "/next" and lb.metric("backend_failures_total") == 0


def answered_early(lb, origin):
    client = Http2(lb.connect(), is_client=True).open().send_request("PUT")
    server = origin.accept()
    server.read_head()
    server.send(response(401))
    assert client.read_message().status == 401
    return client


def test_an_upload_that_is_answered_early_is_taken_and_dropped(lb, origin):
    client = answered_early(lb, origin)

    client.send_data(bytes(1 << 20)).end()

    client.connection.get()
    origin.accept().answer()
    assert not client.connection._events[client.id]


def test_but_not_without_end(lb, origin):
    client = answered_early(lb, origin)

    with pytest.raises(Reset) as reset:
        client.send_data(bytes(40 << 20))

    assert reset.value.code == NO_ERROR
    assert client.connection.wire.read_to_end() is not None


def test_an_offer_to_upgrade_is_dropped_for_an_http2_upstream(nginx, balancer):
    lb = balancer([nginx(http2=True)], protocol="http2")

    assert lb.ask(headers=["Connection: Upgrade", "Upgrade: TLS/1.2"]).body == b"hello"
    assert lb.ask(headers=["Connection: Upgrade", "Upgrade: websocket"]).status == 502
