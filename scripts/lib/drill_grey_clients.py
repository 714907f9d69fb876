"""The grey part's clients: an open loop of Poisson arrivals, on kept connections since those are cheap."""

import asyncio
import random
from contextlib import suppress

from drill_grey_scenes import GIVE_UP_AFTER, POST_SHARE, Fault, Load
from drill_http import CONTENT_LENGTH, Connection, request
from drill_load import Sent


class ClientConnection(Connection):
    def __init__(self, idle: list["ClientConnection"]) -> None:
        self._idle = idle
        self._sent: Sent | None = None
        self._loop = asyncio.get_running_loop()

    def ask(self, message: bytes, sent: Sent, give_up_at: float) -> None:
        self._sent = sent
        self._giving_up = self._loop.call_at(give_up_at, self.transport.close)
        self.transport.write(message)

    def message_received(self, head: bytes) -> None:
        sent, self._sent = self._sent, None
        if sent is None:
            self.transport.close()
            return
        self._giving_up.cancel()
        # The backends always give a length, so an answer without one is a proxy's own error.
        has_length = CONTENT_LENGTH.search(head)
        if has_length and head.startswith(b"http/1.1 200"):
            sent.ok_at = self._loop.time()
        if has_length and b"connection: close" not in head:
            self._idle.append(self)
        else:
            self.transport.close()


class Clients:
    def __init__(self, port: int, fault: Fault, load: Load) -> None:
        self.counted: list[Sent] = []
        self._port, self._fault, self._load = port, fault, load
        self._connections: list[ClientConnection] = []
        self._idle: list[ClientConnection] = []
        self._connecting: set[asyncio.Task[None]] = set()
        self._loop = asyncio.get_running_loop()

    def send_until(self, end: float) -> None:
        self._schedule(self._loop.time(), end)

    def stop(self) -> None:
        for task in self._connecting:
            task.cancel()
        for connection in self._connections:
            connection.transport.close()

    def _schedule(self, previous: float, end: float) -> None:
        due = previous + random.expovariate(self._load.rate)
        if due < end:
            self._loop.call_at(due, self._send, due, end)

    def _send(self, due: float, end: float) -> None:
        self._schedule(due, end)
        is_report = random.random() < self._fault.report_share
        message = request("/report" if is_report else "/", random.random() < POST_SHARE, keeps=True)
        sent = Sent(self._loop.time())
        if not is_report:
            self.counted.append(sent)
        give_up_at = sent.at + GIVE_UP_AFTER * self._fault.stretch(self._load)
        while self._idle:
            connection = self._idle.pop()
            if not connection.transport.is_closing():
                connection.ask(message, sent, give_up_at)
                return
        task = self._loop.create_task(self._connect_and_ask(message, sent, give_up_at))
        self._connecting.add(task)
        task.add_done_callback(self._connecting.discard)

    async def _connect_and_ask(self, message: bytes, sent: Sent, give_up_at: float) -> None:
        with suppress(OSError):
            connection = ClientConnection(self._idle)
            await self._loop.create_connection(lambda: connection, "127.0.0.1", self._port)
            self._connections.append(connection)
            connection.ask(message, sent, give_up_at)
