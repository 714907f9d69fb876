"""Clients for the drill's restarts: half of the requests are POSTs, and half use kept connections."""

import asyncio
import random
import re
from collections import Counter

GIVE_UP_AFTER = 15.0

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Clients:
    def __init__(self, port: int) -> None:
        self.port = port
        self.failed: Counter[tuple[str, bool]] = Counter()  # By method, and whether connections are kept.
        self.requests: list[asyncio.Task[None]] = []
        self._idle: list[Connection] = []

    def send(self) -> None:
        self.requests.append(asyncio.create_task(self._count(random.choice(["GET", "POST"]))))

    async def send_steadily(self, rate: float) -> None:
        while True:
            self.send()
            await asyncio.sleep(random.expovariate(rate))

    async def finish(self) -> None:
        await asyncio.gather(*self.requests)
        for _, writer in self._idle:
            writer.close()

    async def _count(self, method: str) -> None:
        keeps = random.random() < 0.5
        try:
            is_ok = await asyncio.wait_for(self._ask(method, keeps), GIVE_UP_AFTER)
        except (OSError, EOFError, asyncio.TimeoutError):
            is_ok = False
        self.failed[method, keeps] += not is_ok

    async def _ask(self, method: str, keeps: bool) -> bool:
        self._idle = [connection for connection in self._idle if not connection[0].at_eof()]
        if keeps and self._idle:
            try:
                return await self._exchange(self._idle.pop(), method, keeps)
            except (OSError, EOFError):
                if method != "GET":  # Browsers repeat a GET when a kept connection closes under it.
                    raise
        return await self._exchange(await asyncio.open_connection("127.0.0.1", self.port), method, keeps)

    async def _exchange(self, connection: Connection, method: str, keeps: bool) -> bool:
        reader, writer = connection
        ending = "" if keeps else "Connection: close\r\n"
        rest = "Content-Length: 2\r\n\r\nhi" if method == "POST" else "\r\n"
        try:
            writer.write(f"{method} /page HTTP/1.1\r\nHost: app\r\n{ending}{rest}".encode())
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            length = re.search(rb"content-length: *(\d+)", head)
            body = await (reader.readexactly(int(length[1])) if length else reader.read())
            if keeps and b"connection: close" not in head:
                self._idle.append(connection)
            return head.split()[1] == b"200" and body == b"ok"
        finally:
            if connection not in self._idle:
                writer.close()
