"""A backend for the drill: drill_backend.py PORT FAULT. It is well until SIGUSR1."""

import asyncio
import random
import re
import signal
import sys
from typing import cast

ERROR_SHARES = {"errors": 1.0, "some-errors": 0.3}


class Backend(asyncio.Protocol):
    fault = ""

    def __init__(self) -> None:
        self.unread = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self.unread += data
        head, separator, body = self.unread.lower().partition(b"\r\n\r\n")
        length = re.search(rb"content-length: *(\d+)", head)
        if not separator or (length and len(body) < int(length[1])):
            return
        self.unread = b""
        _, target, version = head.split(maxsplit=3)[:3]
        is_probe = target == b"/health"
        fails = target == b"/bad" or (not is_probe and random.random() < ERROR_SHARES.get(self.fault, 0))
        delay = 0.8 if self.fault == "slow" and not is_probe else 0.005
        closes = version == b"http/1.0" or b"connection: close" in head
        asyncio.get_running_loop().call_later(delay, self.respond, fails, closes)

    def respond(self, fails: bool, closes: bool) -> None:
        if self.transport.is_closing():
            return
        status = b"500 Internal Server Error" if fails else b"200 OK"
        ending = b"Connection: close\r\n" if closes else b""
        self.transport.write(b"HTTP/1.1 %s\r\nContent-Length: 2\r\n%s\r\nhi" % (status, ending))
        if closes:
            self.transport.close()


async def serve(port: int, fault: str) -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, setattr, Backend, "fault", fault)
    server = await loop.create_server(Backend, "127.0.0.1", port, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2]))
