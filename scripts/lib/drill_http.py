"""As much HTTP/1 as the drill needs: a connection that hands over each message once it is whole."""

import asyncio
import re
from http import HTTPStatus
from typing import cast

CONTENT_LENGTH = re.compile(rb"content-length: *(\d+)")


def request(target: str, is_post: bool, keeps: bool) -> bytes:
    method, rest = ("POST", "Content-Length: 2\r\n\r\nhi") if is_post else ("GET", "\r\n")
    ending = "" if keeps else "Connection: close\r\n"
    return f"{method} {target} HTTP/1.1\r\nHost: app\r\n{ending}{rest}".encode()


class Connection(asyncio.BufferedProtocol):
    # Otherwise asyncio allocates 256 KiB for each read.
    _buffer = memoryview(bytearray(16384))
    _unread = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._unread += self._buffer[:nbytes]
        head, separator, body = self._unread.lower().partition(b"\r\n\r\n")
        length = CONTENT_LENGTH.search(head)
        if separator and not (length and len(body) < int(length[1])):
            self._unread = b""
            self.message_received(head)

    def message_received(self, head: bytes) -> None:
        """The head is in lower case."""
        raise NotImplementedError


class ServerConnection(Connection):
    def message_received(self, head: bytes) -> None:
        _, target, version = head.split(maxsplit=3)[:3]
        self._closes = version == b"http/1.0" or b"connection: close" in head
        self.request_received(target)

    def request_received(self, target: bytes) -> None:
        raise NotImplementedError

    def respond(self, status: HTTPStatus, has_body: bool = True) -> None:
        if self.transport.is_closing():
            return
        ending = "Connection: close\r\n" if self._closes else ""
        head = f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Length: 2\r\n{ending}\r\n"
        self.transport.write((head + "hi" if has_body else head).encode())
        if self._closes and has_body:
            self.transport.close()
