"""What HTTP/2 allows and forbids, frame by frame, from clients and from backends."""

import pytest
from h2.settings import SettingCodes

from support import frames as f
from support.frames import block, frame, number, read_error, read_frame, read_until, setting
from support.http2 import Http2
from support.servers import run
from support.wire import Closed, request, response

START = [":method GET", ":scheme http", ":authority a", ":path /"]
POST = [":method POST", *START[1:]]


def head(*lines, stream=1, ends=True):
    return frame(f.HEADERS, stream, block(*lines), f.END_HEADERS | ends)


def connect(lb, then=b""):
    return lb.connect().send(f.PREFACE + frame(f.SETTINGS, 0) + then)


def cases(table):
    return pytest.mark.parametrize("sent", table.values(), ids=table)


GET, OPEN = head(*START), head(*POST, ends=False)
CANCELLED = OPEN + number(f.RST_STREAM, 1, f.CANCEL)
ACKNOWLEDGED = frame(f.SETTINGS, 0, flags=f.ACK)
TOO_MANY = b"".join(head(*POST, stream=stream, ends=False) for stream in range(1, 258, 2))


@cases({
    "priority on 0": (frame(f.PRIORITY, 0, b"\0\0\0\1\0"), f.PROTOCOL_ERROR),
    "priority on itself": (frame(f.PRIORITY, 1, b"\x80\0\0\1\0"), f.PROTOCOL_ERROR),
    "a head after the end": (GET + GET, f.STREAM_CLOSED),
    "a head after a reset": (CANCELLED + GET, f.STREAM_CLOSED),
    "a lower ID": (head(*START, stream=5) + head(*START, stream=3), f.PROTOCOL_ERROR),
    "an even ID": (head(*START, stream=2), f.PROTOCOL_ERROR),
    "data on an idle stream": (frame(f.DATA, 1, b"x"), f.PROTOCOL_ERROR),
    "a reset of an idle stream": (number(f.RST_STREAM, 1, f.CANCEL), f.PROTOCOL_ERROR),
    "credit for an idle stream": (number(f.WINDOW_UPDATE, 1, 1), f.PROTOCOL_ERROR),
    "no credit": (number(f.WINDOW_UPDATE, 0, 0), f.PROTOCOL_ERROR),
    "too much credit": (number(f.WINDOW_UPDATE, 0, 2 ** 31 - 65535), f.FLOW_CONTROL_ERROR),
    "too large a window": (setting(f.INITIAL_WINDOW_SIZE, 2 ** 31), f.FLOW_CONTROL_ERROR),
    "a window that a setting makes too large": (
        OPEN + number(f.WINDOW_UPDATE, 1, 1) + setting(f.INITIAL_WINDOW_SIZE, 2 ** 31 - 1),
        f.FLOW_CONTROL_ERROR),
    "too small a frame size": (setting(f.MAX_FRAME_SIZE, 16383), f.PROTOCOL_ERROR),
    "too large a frame size": (setting(f.MAX_FRAME_SIZE, 2 ** 24), f.PROTOCOL_ERROR),
    "push neither on nor off": (setting(f.ENABLE_PUSH, 2), f.PROTOCOL_ERROR),
    "a second acknowledgement": (ACKNOWLEDGED * 2, f.PROTOCOL_ERROR),
    "too large a frame": (OPEN + frame(f.DATA, 1, bytes(16385)), f.FRAME_SIZE_ERROR),
    "an entry that the table lacks": (frame(f.HEADERS, 1, b"\xC0", f.WHOLE), f.COMPRESSION_ERROR),
    "half a field": (frame(f.HEADERS, 1, block(*START, "x yz")[:-1], f.WHOLE), f.COMPRESSION_ERROR),
    "too large a table": (frame(f.HEADERS, 1, b"\x3F\xE2\x1F", f.WHOLE), f.COMPRESSION_ERROR),
    "a head without end": (frame(f.HEADERS, 1) + frame(f.CONTINUATION, 1) * 65, f.ENHANCE_YOUR_CALM),
})
def test_what_ends_a_clients_connection(lb, sent):
    client = connect(lb, sent[0])
    assert read_error(client) == (f.GOAWAY, sent[1]) and client.read_to_end() == b""


MALFORMED = {
    "a capital letter": head(*START, "X y"),
    "an unknown pseudo-field": head(*START, ":x y"),
    "a response's pseudo-field": head(*START, ":status 200"),
    "a late pseudo-field": head(*START[:3], "x y", START[3]),
    "an empty path": head(*START[:3], ":path "),
    "a blank authority": head(*START[:2], ":authority  ", START[3]),
    "a malformed scheme": head(START[0], ":scheme http://b/?", *START[2:]),
    **{f"no {line}": head(*(other for other in START if other != line)) for line in START},
    **{f"twice {line}": head(*START, line) for line in START},
    "CONNECT with a path": head(":method CONNECT", *START[1:]),
    **{name: head(*START, f"{name} x")
       for name in ("connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade", "te")},
    "two lengths": head(*POST, "content-length 0", "content-length 0"),
    "a negative length": head(*POST, "content-length -1", ends=False),
    "no body for a length": head(*POST, "content-length 1"),
    "a short body": head(*POST, "content-length 2", ends=False) + frame(f.DATA, 1, b"x", f.END_STREAM),
    "a short body before trailers": head(*POST, "content-length 2", ends=False) + head("x y"),
    "a long body": head(*POST, "content-length 2", ends=False) + frame(f.DATA, 1, b"xx") * 2,
    "trailers that do not end": OPEN + head("x y", ends=False),
    "a pseudo-field in trailers": OPEN + head(":path /"),
    "no credit": OPEN + number(f.WINDOW_UPDATE, 1, 0),
}


@cases({
    **{name: (sent, f.PROTOCOL_ERROR) for name, sent in MALFORMED.items()},
    "data after the end": (GET + frame(f.DATA, 1, b"late"), f.STREAM_CLOSED),
    "data after a reset": (CANCELLED + frame(f.DATA, 1, b"late"), f.STREAM_CLOSED),
    "too much credit": (OPEN + number(f.WINDOW_UPDATE, 1, 2 ** 31 - 65535), f.FLOW_CONTROL_ERROR),
    "too many streams": (ACKNOWLEDGED + TOO_MANY, f.REFUSED_STREAM),
})
def test_what_costs_a_client_one_stream(lb, sent):
    client = connect(lb, sent[0])
    assert read_error(client) == (f.RST_STREAM, sent[1])

    client.send(frame(f.PING, 0, b"still on"))

    assert read_until(client, f.PING, f.GOAWAY) == (f.PING, 0, f.ACK, b"still on")


@pytest.mark.parametrize("late, error", [(frame(f.DATA, 1, b"late"), f.RST_STREAM), (GET, f.GOAWAY)],
                         ids=["data", "head"])
def test_a_stream_that_is_over_takes_no_more(backend, balancer, late, error):
    client = connect(balancer([backend()]), GET)
    while read_frame(client)[::2] != (f.DATA, f.END_STREAM):
        pass

    assert read_error(client.send(late)) == (error, f.STREAM_CLOSED)


def test_a_client_that_ignores_its_window_loses_the_stream(lb):
    client = connect(lb, OPEN)
    for _ in range(4000):  # More than the kernel holds for a backend that does not read.
        client.send(frame(f.DATA, 1, bytes(16384)))
    assert read_error(client) == (f.RST_STREAM, f.FLOW_CONTROL_ERROR)


def test_a_client_that_provokes_frames_and_reads_none_is_dropped(lb):
    client = connect(lb)
    for _ in range(1000):
        client.send(frame(f.PING, 0, bytes(8)) * 1000)
    lb.wait_for_log("provokes frames and does not read them")


def test_a_head_that_stops_halfway_meets_header_timeout(origin, balancer):
    client = connect(balancer([origin], listener={"header_timeout": "300ms"}), GET[:-3])
    assert read_error(client) == (f.GOAWAY, f.NO_ERROR)


def test_rare_but_lawful_frames_change_nothing(lb, origin):
    fields = block(*POST, "content-length 4", "te Trailers")
    sent = (
        setting(0xABC, 1) + frame(0xAB, 0, b"?") + frame(f.PRIORITY, 9, bytes(5))
        + frame(f.HEADERS, 1 | 1 << 31, b"\2" + fields[:5] + bytes(2), f.PADDED | 0x40)
        + frame(f.CONTINUATION, 1) + frame(f.CONTINUATION, 1, fields[5:], f.END_HEADERS)
        + frame(f.DATA, 1) + frame(f.DATA, 1, b"\3bo\0\0\0", f.PADDED) + frame(f.DATA, 1, b"dy")
        + frame(f.DATA, 1, flags=f.END_STREAM)
    )
    client = connect(lb)
    for byte in sent:
        client.send(bytes([byte]))

    assert origin.accept().answer().body == b"body"
    assert read_until(client, f.DATA, f.RST_STREAM, f.GOAWAY) == (f.DATA, 1, f.END_STREAM, b"ok")


def test_padding_is_credited(backend, balancer):
    stream = Http2(balancer([backend()]).connect(), is_client=True).open().send_request("POST")
    for _ in range(3000):
        while stream.h2.local_flow_control_window(stream.id) < 257:
            stream.connection.pump()
        stream.h2.send_data(stream.id, b"x", pad_length=255)
        stream.connection.flush()
    assert stream.end().read_message().status == 200


def test_a_window_can_go_below_zero_and_come_back(lb, origin):
    client = connect(lb, setting(f.INITIAL_WINDOW_SIZE, 3) + GET)
    origin.accept().answer(body=b"0123456789")
    assert read_until(client, f.DATA)[3] == b"012"

    client.send(setting(f.INITIAL_WINDOW_SIZE, 1) + number(f.WINDOW_UPDATE, 1, 3))
    assert read_until(client, f.DATA)[3] == b"3"
    client.send(setting(f.INITIAL_WINDOW_SIZE, 7))
    assert read_until(client, f.DATA)[2:] == (f.END_STREAM, b"456789")


def test_streams_share_a_small_connection_window(nginx, balancer):
    web = nginx()
    (web.directory / "large").write_bytes(bytes(1 << 20))
    gets = (head(*START[:3], ":path /files/large", stream=stream) for stream in (1, 3, 5))
    client = connect(balancer([web]), setting(f.INITIAL_WINDOW_SIZE, 1 << 30) + b"".join(gets))
    served = []
    while len(served) < 200:
        _, stream, _, data = read_until(client, f.DATA)
        served.append(stream)
        client.send(number(f.WINDOW_UPDATE, 0, min(len(data), 1000)))
    assert all(served[100:].count(stream) > 15 for stream in (1, 3, 5))


def test_a_head_that_nobody_wants_still_fills_the_table(lb, origin):
    client = connect(lb, frame(f.HEADERS, 1, block(*START, "X y") + b"\x40\1k\1v", f.END_HEADERS))
    assert read_error(client) == (f.RST_STREAM, f.PROTOCOL_ERROR)

    client.send(frame(f.HEADERS, 1, b"\x40\1l\1w", f.WHOLE))
    client.send(frame(f.HEADERS, 3, block(*START) + b"\xBE\xBF", f.WHOLE))

    received = origin.accept().read_head()
    assert (received["k"], received["l"]) == ("v", "w")


@pytest.mark.parametrize("size", [0, 100, 4096, 65536])
def test_a_clients_table_size_is_kept_to(nginx, balancer, size):
    lb = balancer([nginx()])
    assert run("nghttp", f"--header-table-size={size}", "--multiply=5", lb.url) == b"hello" * 5


def test_fields_that_repeat_are_compressed_however_many_come_between(lb, origin):
    client = Http2(lb.connect(), is_client=True, settings={SettingCodes.HEADER_TABLE_SIZE: 1000})
    policy, server = "p" * 500, None
    for count in range(100):
        stream = client.get()
        server = server or origin.accept()
        server.answer(headers=[f"Policy: {policy}", f"X-Count: {count}"])
        reply = stream.read_message()
        assert (reply["policy"], reply["x-count"]) == (policy, str(count))
    assert lb.metric("bytes_total", direction="out") < 100 * len(policy) / 3


def serve(lb, origin, method="GET"):
    client, server = lb.connect().send(request(method)), origin.accept()
    server.read(len(f.PREFACE))
    read_until(server, f.HEADERS)
    return client, server.send(frame(f.SETTINGS, 0))


@cases({
    "no status": head("x y"),
    "two statuses": head(":status 200", ":status 200"),
    "a status that is no number": head(":status 2x0"),
    "a switch of protocols": head(":status 101", ends=False),
    "a request's pseudo-field": head(":status 200", ":path /"),
    "a field of HTTP/1": head(":status 200", "transfer-encoding chunked", ends=False),
    "a line feed": head(":status 200", "x a\nb"),
    "an interim response that ends": head(":status 103"),
    "data before the head": head(":status 103", ends=False) + frame(f.DATA, 1, b"x"),
    "no body for a length": head(":status 200", "content-length 1"),
    "a push": frame(f.PUSH_PROMISE, 1, b"\0\0\0\2" + block(*START), f.END_HEADERS),
    "a stream of its own": head(":status 200", stream=2),
    "a stream that was not asked for": head(":status 200", stream=3),
    "push switched on": setting(f.ENABLE_PUSH, 1),
})
def test_a_backend_that_breaks_the_rules_is_blamed(origin, balancer, sent):
    lb = balancer([origin], protocol="http2")
    client, server = serve(lb, origin)

    server.send(sent)

    while (reply := client.read_head()).status < 200:
        pass
    assert reply.status == 502
    lb.wait_for_metric("backend_failures_total", 1, reason="malformed")


def test_a_backends_short_body_is_visibly_cut(origin, balancer):
    client, server = serve(balancer([origin], protocol="http2"), origin)
    server.send(head(":status 200", "content-length 2", ends=False) + frame(f.DATA, 1, b"x", f.END_STREAM))
    with pytest.raises(Closed):
        client.read_message()


@pytest.mark.parametrize("method, status", [("HEAD", 200), ("GET", 304), ("GET", 204)])
def test_a_response_without_a_body_may_have_a_length(origin, balancer, method, status):
    lb = balancer([origin], protocol="http2")
    client, server = serve(lb, origin, method)
    server.send(head(f":status {status}", "content-length 5", ends=False) + frame(f.DATA, 1, flags=1))
    assert client.read_head().status == status and lb.metric("backend_failures_total") == 0


def test_a_request_that_is_reset_as_it_arrives_does_not_reach_a_backend(origin, balancer):
    lb = balancer([origin], protocol="http2", keepalive_timeout="1m")
    first, server = serve(lb, origin)
    server.send(head(":status 204"))
    first.read_head()

    connect(lb, CANCELLED + head(*START, stream=3))

    assert read_until(server, f.HEADERS, f.RST_STREAM)[:3] == (f.HEADERS, 3, f.WHOLE)


def test_a_cookie_that_nginx_takes_only_when_compressed_reaches_it(nginx, balancer):
    lb = balancer([nginx(http2=True)], protocol="http2")
    assert lb.ask(headers=["Cookie: a=" + "e" * 9000]).status == 200


def test_a_large_response_head_is_split_over_frames(lb, origin):
    stream = Http2(lb.connect(), is_client=True).get()
    origin.accept().send(response(headers=[f"X-{letter}: " + letter * 10_000 for letter in "XYZ"]))
    assert stream.read_message()["x-z"] == "Z" * 10_000
