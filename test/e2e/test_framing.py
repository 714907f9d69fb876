"""Generated HTTP/1 messages, sent in random pieces: whatever is passed on, h11 frames the same way."""

import contextlib
import queue
import random
import threading

import h11
import pytest

from support.wire import request

CASES = 400


def chunked(chance, body):
    text = b""
    while body:
        piece, body = body[:(size := chance.randint(1, len(body)))], body[size:]
        text += (
            chance.choice([b"%x", b"%X", b"00%x", b"%x;a=b", b'%x;a="b"']) % size + b"\r\n" + piece + b"\r\n"
        )
    return text + b"0\r\n" + chance.choice([b"", b"X-Sum: 1\r\n", b"Content-Length: 9\r\n"]) + b"\r\n"


def generate(chance, start):
    """Most are sound. The others have what parsers are known to disagree about."""
    body = bytes(chance.choices(b"ab0\r\n", k=chance.randrange(30)))
    length, coding = b"Content-Length: %d" % len(body), b"Transfer-Encoding: chunked"
    sound = [
        [length],
        [coding],
        [length.lower()],
        [coding.upper()],
        [length, length],
        [length.replace(b" ", b"\t00")],
    ]
    odd = [
        [length, coding],
        [coding, coding],
        [length + b", 1"],
        [length, b"Content-Length: 1"],
        [length.replace(b" ", b" +")],
        [coding.replace(b":", b" :")],
        [coding.replace(b" ", b"\r\n ")],
        [coding + b", gzip"],
        [coding.replace(b" ", b" x")],
        [b"X: a\n" + length],
        [b"X: a\r" + length],
        [length, b"Connection: Content-Length"],
        [coding, b"Connection: Transfer-Encoding"],
    ]
    framing = chance.choice(sound if chance.random() < 0.6 else odd)
    fields = [b"Host: a", b"X-Empty:", b"X-Text: caf\xe9 \t x", *framing]
    chance.shuffle(fields)
    message = bytearray(
        b"\r\n".join(
            [start, *fields, b"", chunked(chance, body) if b"chunked" in b"".join(framing).lower() else body]
        )
    )
    if chance.random() < 0.3:
        at = chance.randrange(len(start), len(message))
        message[at:at + chance.randrange(2)] = chance.choice(
            [b"", b" ", b"\r", b"\n", b"\0", b"0", b":", b";"]
        )
    return bytes(message)


def framed_by_h11(role, data):
    """The body of the first message and the bytes after it. None if h11 refuses it or wants more."""
    peer, body = h11.Connection(role), b""
    if role is h11.CLIENT:
        peer.send(h11.Request(method="GET", target="/", headers=[("Host", "a")]))
    peer.receive_data(data)
    peer.receive_data(b"")
    with contextlib.suppress(h11.RemoteProtocolError):
        while not isinstance(event := peer.next_event(), h11.ConnectionClosed):
            body += event.data if isinstance(event, h11.Data) else b""
            if isinstance(event, h11.EndOfMessage):
                return body, peer.trailing_data[0]
    return None


def send_in_pieces(chance, wire, data):
    with contextlib.suppress(OSError):
        cuts = sorted(chance.sample(range(len(data)), 4))
        for begin, end in zip([0, *cuts], [*cuts, None]):
            wire.send(data[begin:end]).is_silent(0.0005)
        wire.half_close()


@pytest.fixture
def lb(origin, balancer):
    return balancer([origin], keepalive_timeout=0, passive={"enabled": False}, retry={"attempts": 1})


def test_requests(lb, origin):
    chance, arrived, compared = random.Random(1), queue.Queue(), 0

    def serve():
        """Answers each whole request with the body that h11 found in it."""
        while wire := origin.accept(patience=3):
            peer, body, target = h11.Connection(h11.SERVER), b"", None
            with wire, contextlib.suppress(OSError):
                try:
                    while not isinstance(
                        event := peer.next_event(), (h11.EndOfMessage, h11.ConnectionClosed)
                    ):
                        if event is h11.NEED_DATA:
                            peer.receive_data(wire.socket.recv(65536))
                        target = getattr(event, "target", target)
                        body += event.data if isinstance(event, h11.Data) else b""
                except h11.RemoteProtocolError as error:
                    if not peer.trailing_data[1]:  # Otherwise it was cut, after a fault in its body.
                        arrived.put(error)
                    continue
                if target:
                    arrived.put((target, body))
                    wire.send(b"HTTP/1.1 204 OK\r\n\r\n")

    threading.Thread(target=serve, daemon=True).start()
    for _ in range(CASES):
        data = generate(chance, b"POST /first HTTP/1.1") + request(target="/next")
        with lb.connect() as client:
            send_in_pieces(chance, client, data)
            client.read_to_end(or_reset=True)
        passed_on = [arrived.get() for _ in range(arrived.qsize())]
        assert all(isinstance(each, tuple) for each in passed_on), data
        if passed_on and (expected := framed_by_h11(h11.SERVER, data)):
            body, rest = expected
            assert passed_on[0] == (b"/first", body), data
            assert passed_on[1:] == [(b"/next", b"")] or rest != request(target="/next"), data
            compared += 1
    assert compared > CASES / 3


def test_responses(lb, origin):
    chance, compared = random.Random(2), 0
    for _ in range(CASES):
        data = generate(chance, b"HTTP/1.1 200 OK")
        with lb.connect().send(request(headers=["Connection: close"])) as client, origin.accept() as server:
            server.read_head()
            send_in_pieces(chance, server, data)
            passed_on = client.read_to_end(or_reset=True)
        received, expected = framed_by_h11(h11.CLIENT, passed_on), framed_by_h11(h11.CLIENT, data)
        if passed_on.startswith(b"HTTP/1.1 200") and received and expected:
            assert received == (expected[0], b""), data
            compared += 1
    assert compared > CASES / 3
