"""Either end of a connection, with full control of the bytes."""

import contextlib
import select
import socket
import struct

from .waiting import PATIENCE


class Closed(ConnectionError):
    """The other end closed before all that was expected had come."""


def _head(start, headers):
    return "".join(f"{line}\r\n" for line in (start, *headers, "")).encode("latin-1")


def request(method="GET", target="/", headers=(), body=None):
    length = [] if body is None else [f"Content-Length: {len(body)}"]
    return _head(f"{method} {target} HTTP/1.1", ["Host: site.test", *headers, *length]) + (body or b"")


def response(status=200, headers=(), body=b"ok"):
    length = [] if body is None else [f"Content-Length: {len(body)}"]
    return _head(f"HTTP/1.1 {status} Reason", [*headers, *length]) + (body or b"")


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


CHUNKED = "Transfer-Encoding: chunked"
LAST_CHUNK = chunk(b"")


class Message:
    def __init__(self, start, lines):
        self.start, self.lines = start, lines
        self.body, self.trailers = b"", []

    method = property(lambda self: self.start.split(" ")[0])
    target = property(lambda self: self.start.split(" ")[1])
    status = property(lambda self: int(self.start.split(" ")[1]))

    def values(self, name):
        fields = (line.partition(":") for line in self.lines)
        return [value.strip(" \t") for key, _, value in fields if key.lower() == name.lower()]

    def __getitem__(self, name):
        """The value of a header that appears at most once, or None."""
        values = self.values(name)
        assert len(values) <= 1, f"{name} is repeated in {self}"
        return values[0] if values else None

    def __repr__(self):
        return f"<{self.start} {self.lines} {self.body[:80]}>"


class Wire:
    def __init__(self, sock):
        self.socket = sock
        self.socket.settimeout(PATIENCE)
        self._unread = bytearray()

    @classmethod
    def connect(cls, port, host="127.0.0.1"):
        sock = socket.create_connection((host, port), PATIENCE)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return cls(sock)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def send(self, data):
        self.socket.sendall(data)
        return self

    def send_until_blocked(self, limit):
        """Sends zeros until the other end stops taking them, and returns how many went."""
        block, sent = bytes(1 << 16), 0
        poller = select.poll()
        poller.register(self.socket, select.POLLOUT)
        with contextlib.suppress(ConnectionError):
            while sent < limit and poller.poll(700):
                sent += self.socket.send(block[:limit - sent])
        return sent

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    def close(self):
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def is_silent(self, seconds=0.3):
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return not self._unread and not poller.poll(1000 * seconds)

    def _fill(self):
        data = self.socket.recv(1 << 18)
        if not data:
            raise Closed(f"closed after {bytes(self._unread[:200])}")
        self._unread += data

    def read(self, count):
        while len(self._unread) < count:
            self._fill()
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def read_to_end(self, or_reset=False):
        with contextlib.suppress(ConnectionError if or_reset else Closed):
            while True:
                self._fill()
        return self.read(len(self._unread))

    def is_closed(self):
        """Waits for the other end to close or reset; false if it sent anything first."""
        return self.read_to_end(or_reset=True) == b""

    def read_line(self):
        while (end := self._unread.find(b"\r\n")) < 0:
            self._fill()
        return self.read(end + 2)[:-2].decode("latin-1")

    def read_head(self):
        return Message(self.read_line(), list(iter(self.read_line, "")))

    def read_chunk(self):
        data = self.read(int(self.read_line(), 16))
        if data:
            assert self.read_line() == ""
        return data

    def read_message(self):
        message = self.read_head()
        if message["Transfer-Encoding"] == "chunked":
            assert message["Content-Length"] is None
            message.body = b"".join(iter(self.read_chunk, b""))
            message.trailers = list(iter(self.read_line, ""))
        elif message["Content-Length"] is not None:
            message.body = self.read(int(message["Content-Length"]))
        elif message.start.startswith("HTTP/"):
            message.body = self.read_to_end()
        return message

    def ask(self, *args, **options):
        return self.send(request(*args, **options)).read_message()

    def answer(self, *args, **options):
        """Reads a request, responds, and returns the request."""
        received = self.read_message()
        self.send(response(*args, **options))
        return received
