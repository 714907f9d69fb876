"""What is particular to HTTP/2, on either side."""

import contextlib
import random
import re

import pytest
from h2.settings import SettingCodes
from hpack import NeverIndexedHeaderTuple

from support.frames import ENHANCE_YOUR_CALM, REFUSED_STREAM
from support.http2 import Http2, Reset
from support.servers import Nghttpd, run
from support.waiting import wait_until
from support.wire import Closed, request, response


def h2load(lb, *options, path=""):
    report = run("h2load", *options, lb.url + path, text=True)
    return re.search(r"(\d+) succeeded, (\d+) failed", report).groups()


def test_real_clients_and_servers(nginx, balancer, cleanup, new_directory):
    data = random.randbytes(2_000_000)
    nghttpd, web = cleanup.enter_context(Nghttpd(new_directory())), nginx(http2=True)
    (nghttpd.directory / "files").mkdir()
    for folder in nghttpd.directory / "files", web.directory:
        (folder / "data").write_bytes(data)
        (folder / "small").write_bytes(b"hi")
    lb = balancer(
        [nghttpd, web],
        protocol="http2",
        server={"workers": 2},
        health_check={"interval": "50ms", "path": "/files/small"},
    )

    for client in (
        ["nghttp"],
        ["curl", "-sf", "--noproxy", "*", "--http2-prior-knowledge"],
        ["curl", "-sf", "--noproxy", "*"],
    ):
        assert all(run(*client, lb.url + "files/data") == data for _ in range(2))
    # nginx ends a connection with GOAWAY every 100 requests here.
    assert h2load(lb, "-n5000", "-c4", "-m16", path="files/small") == ("5000", "0")
    assert lb.metric("backend_failures_total") == lb.metric("backend_probes_total", result="failure") == 0


def test_streams_of_one_connection_are_balanced_one_by_one(fleet, balancer):
    a, b = fleet(2)
    client = Http2(balancer([a, b]).connect(), is_client=True)
    assert {client.get().read_message().body.decode() for _ in range(4)} == {a.name, b.name}


def test_requests_share_a_backend_connection_up_to_its_limit(origin, balancer):
    lb = balancer([origin], protocol="http2")
    first = lb.connect().send(request())
    server = Http2(origin.accept(), is_client=False, settings={SettingCodes.MAX_CONCURRENT_STREAMS: 3})
    server.accept().answer()
    first.read_message()

    clients = [lb.connect().send(request()) for _ in range(4)]

    for stream in [server.accept() for _ in range(3)] + [Http2(origin.accept(), is_client=False).accept()]:
        stream.answer()
    assert {client.read_message().status for client in clients} == {200}
    assert origin.connections == 2


@pytest.mark.parametrize("how", ["goaway", "refusal"])
def test_a_post_that_the_backend_disowns_is_sent_again_and_blames_no_one(origin, balancer, how):
    lb = balancer([origin], protocol="http2", retry={"attempts": 1})
    client = lb.connect().send(request("POST", body=b"once"))
    server = Http2(origin.accept(), is_client=False)
    disowned = server.accept()
    disowned.read_message()

    if how == "goaway":
        server.send_goaway(0)
        server = Http2(origin.accept(), is_client=False)
    else:
        disowned.abort(REFUSED_STREAM)

    assert server.accept().answer().body == b"once"
    assert client.read_message().status == 200
    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("limit", ["streams", "requests"])
def test_a_backend_with_a_small_limit_fails_no_request(nginx, cleanup, new_directory, balancer, limit):
    directory = new_directory()
    (directory / "index.html").write_text("hello")
    if limit == "streams":
        app = cleanup.enter_context(Nghttpd(directory, "--max-concurrent-streams=2"))
    else:
        app = nginx(http2=True, requests_a_connection=10)
    lb = balancer([app], protocol="http2")

    assert b"1000 2xx" in run("h2load", "-n1000", "-c2", "-m50", lb.url)


def test_a_connection_that_was_silent_through_a_timeout_gets_no_more_streams(origin, balancer):
    lb = balancer([origin], protocol="http2", response_timeout="1s")
    assert lb.ask().status == 504
    origin.accept()

    client = lb.connect().send(request())

    Http2(origin.accept(), is_client=False).accept().answer()
    assert client.read_message().status == 200


def test_an_http1_backend_is_named_as_such(nginx, balancer):
    balancer([nginx()], protocol="http2", health_check={"interval": "50ms"}).wait_for_log(
        "speaks HTTP/1 on this port"
    )


def test_upgrades_need_http1_on_both_sides(origin, balancer):
    reply = balancer([origin], protocol="http2").ask(headers=["Connection: Upgrade", "Upgrade: websocket"])
    tunnel = (
        Http2(balancer([origin]).connect(), is_client=True)
        .open()
        .send_fields([(":method", "CONNECT"), (":authority", "site.test:443")])
    )

    assert (
        reply["Proxy-Status"] == tunnel.read_head()["proxy-status"] == "evenkeel; error=http_upgrade_failed"
    )
    assert origin.connections == 0


def test_split_cookies_are_joined_for_http1(lb, origin):
    Http2(lb.connect(), is_client=True).get(headers=["cookie: a=1", "x: y", "cookie: b=2"])
    assert origin.accept().read_head()["Cookie"] == "a=1; b=2"


START = {":method": "GET", ":scheme": "http", ":authority": "site.test", ":path": "/"}


@pytest.mark.parametrize("change", [
    {"x": "a\r\nb: c"}, {"x": "a\0"}, {"x y": "a"}, {"x:y": "a"}, {"X": "a"},
    {"transfer-encoding": "chunked"},
    {"connection": "close"}, {"content-length": "5"}, {"content-length": "+0"}, {"host": "other.test"},
    {":path": "/a b"}, {":path": "/ HTTP/1.1\r\nx: y"}, {":scheme": "x", ":path": "http://other.test/"},
    {":method": "GET /x"}, {":authority": "a b"}, {":authority": "user@site.test"},
], ids=repr)
def test_nothing_invalid_in_http1_gets_through(backend, balancer, change):
    app = backend()
    client = Http2(balancer([app]).connect(), is_client=True)

    with contextlib.suppress(Reset):
        assert (
            client.open().send_fields(list({**START, **change}.items()), ends=True).read_head().status == 400
        )

    assert client.get("/next").read_message().status == 200
    assert [received.target for received in app.requests] == ["/next"]


def test_a_body_longer_than_its_length_gets_no_further(lb, origin):
    stream = Http2(lb.connect(), is_client=True).open().send_request("POST", headers=["content-length: 2"])
    server = origin.accept()
    server.read_head()

    stream.send_data(b"okGET /smuggled HTTP/1.1\r\n\r\n")

    assert server.is_closed()


def test_a_stream_that_is_not_read_holds_up_no_other(lb, origin):
    client = Http2(lb.connect(), is_client=True)
    client.get("/unread")
    stalled = origin.accept()
    stalled.send(response(headers=[f"Content-Length: {1 << 30}"], body=None))
    assert stalled.send_until_blocked(1 << 30) < 64 << 20

    other = client.get()
    origin.accept().answer()

    assert other.read_message().body == b"ok"


@pytest.mark.optimised_only
@pytest.mark.parametrize("protocol", ["http1", "http2"])
def test_a_stream_that_is_not_read_costs_under_a_mebibyte(nginx, balancer, protocol):
    web = nginx(http2=protocol == "http2")
    with open(web.directory / "large", "wb") as file:
        file.truncate(1 << 30)
    lb = balancer([web], protocol=protocol)
    client = Http2(lb.connect(), is_client=True)
    client.get().read_message()
    before = lb.resident_bytes()

    for stream in [client.get("/files/large") for _ in range(10)]:
        stream.read_head()
    lb.connect().is_silent(1)

    assert client.get().read_message().body == b"hello"
    assert lb.resident_bytes() - before < 10 << 20


def test_a_backend_that_does_not_read_holds_back_only_that_upload(lb, origin):
    client = Http2(lb.connect(), is_client=True)
    upload = client.open().send_request("POST")
    origin.accept()
    client.wire.socket.settimeout(1)
    with pytest.raises(TimeoutError):
        upload.send_data(bytes(64 << 20))
    client.wire.socket.settimeout(15)

    other = client.open().send_request("POST").send_data(b"small").end()

    assert origin.accept().answer().body == b"small"
    assert other.read_message().status == 200


def test_idle_timeout_resets_an_unread_stream_and_then_ends_the_connection(origin, balancer):
    client = Http2(
        balancer([origin], listener={"idle_timeout": "1s"}).connect(),
        is_client=True,
        settings={SettingCodes.INITIAL_WINDOW_SIZE: 0},
    )
    stream = client.get()
    origin.accept().answer()
    stream.read_head()

    with pytest.raises(Reset):
        stream.read_data()
    with pytest.raises(Closed):
        client.next_event(99)
    assert client.goaways[-1] == (stream.id, 0)


def test_a_shutdown_sends_goaway_and_still_serves_a_request_that_crossed_it(backend, balancer):
    lb = balancer([backend()])
    client = Http2(lb.connect(), is_client=True)
    client.get().read_message()

    lb.begin_shutdown()
    wait_until(lambda: not client.wire.is_silent(0.05), "the first GOAWAY")
    last = client.get()

    assert last.read_message().status == 200
    assert lb.process.wait(15) == 0
    assert client.goaways[0] == (2 ** 31 - 1, 0)


def test_the_limit_of_streams_is_announced_and_a_flood_of_resets_ends_the_connection(backend, balancer):
    gone = backend()
    gone.stop()
    lb = balancer([gone])
    client = Http2(lb.connect(), is_client=True)
    client.get().read_message()
    assert client.h2.remote_settings.max_concurrent_streams == 128

    for _ in range(3000):
        client.h2.send_headers(stream_id := client.h2.get_next_available_stream_id(), list(START.items()))
        client.h2.reset_stream(stream_id)
    client.flush()

    wait_until(lambda: client.pump() or client.goaways, "GOAWAY")
    assert client.goaways[0][1] == ENHANCE_YOUR_CALM


def test_a_broken_frame_costs_one_connection_and_is_logged_at_a_bounded_rate(backend, balancer):
    lb = balancer([backend()])
    bystander = Http2(lb.connect(), is_client=True)

    for _ in range(20):
        wire = Http2(lb.connect(), is_client=True).wire.send(b"\0\0\1\0\0\0\0\0\0x")  # DATA on stream 0.
        wire.read_to_end(or_reset=True)

    assert bystander.get().read_message().status == 200
    lb.wait_for_log("was turned away: HTTP/2")
    assert lb.log.count("was turned away") <= 2


def test_a_204_of_our_own_has_no_length(origin, balancer):
    lb = balancer([origin], listener={"route": [{"respond": {"status": 204}}]})
    head = Http2(lb.connect(), is_client=True).open().send_request(ends=True).read_head()
    assert (head.status, head["content-length"]) == (204, None)


def test_a_field_that_must_not_be_indexed_stays_so(origin, balancer):
    client = Http2(balancer([origin], protocol="http2").connect(), is_client=True).open()
    start = [(":method", "GET"), (":scheme", "http"), (":authority", "site.test"), (":path", "/")]
    fields = [NeverIndexedHeaderTuple("x-key", "secret"), ("x-plain", "1")]

    def protected(stream):
        received = stream.connection.next_event(stream.id).headers
        return [field[0] for field in received if not field.indexable]

    client.send_fields(start + fields, ends=True)
    server = Http2(origin.accept(), is_client=False).accept()
    server.send_fields([(":status", "200"), *fields], ends=True)

    assert protected(server) == protected(client) == [b"x-key"]


def test_a_refused_head_request_gets_no_body(origin, balancer):
    client = Http2(balancer([origin], listener={"max_header_bytes": 256}).connect(), is_client=True)
    reply = client.open().send_request("HEAD", headers=["x-big: " + "x" * 300], ends=True).read_message()
    assert (reply.status, reply.body) == (431, b"")
