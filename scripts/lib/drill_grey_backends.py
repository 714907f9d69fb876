"""The grey part's backends: each has a few workers behind a queue, and finishes work nobody waits for."""

import asyncio
import heapq
import math
import random
from collections import Counter
from functools import partial
from http import HTTPStatus

from drill_grey_scenes import PAUSE, PAUSE_PERIOD, QUICK_ANSWER, REPORT_TIME, SIGMA, Fault, Load
from drill_http import ServerConnection

NO_FAULT = Fault()


class Backend:
    def __init__(self, number: int, fault: Fault, load: Load) -> None:
        self.fault_at = math.inf
        self.requests: Counter[int] = Counter()  # By the second of the fault.
        self.connections: set[BackendConnection] = set()
        self._number, self._load = number, load
        self._fault = fault if number < fault.sick_backends(load) else NO_FAULT
        self._stretch = fault.stretch(load)
        self._free_at = [0.0] * load.workers  # A heap.
        self._loop = asyncio.get_running_loop()

    async def start(self) -> None:
        accept = partial(BackendConnection, self)
        self._server = await self._loop.create_server(accept, "127.0.0.1", 0, backlog=4096)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    def stop(self) -> None:
        self._server.close()
        for connection in self.connections:
            connection.transport.abort()

    def serve(self, connection: ServerConnection, target: bytes) -> None:
        now = self._loop.time()
        fault = self._fault if now >= self.fault_at else NO_FAULT
        if target == b"/health":
            if not fault.probes_hang:
                connection.respond(HTTPStatus.OK)
            return
        if now >= self.fault_at:
            self.requests[int(now - self.fault_at)] += 1
        if fault.hangs:
            return
        if fault.quick_status:
            status, done_at = fault.quick_status, now + QUICK_ANSWER
        elif target == b"/report":  # It holds no worker, or the sound backends could not carry the load.
            status, done_at = HTTPStatus.OK, now + REPORT_TIME * self._stretch
        else:
            fails = random.random() < fault.error_share
            status, done_at = HTTPStatus.INTERNAL_SERVER_ERROR if fails else HTTPStatus.OK, self._work(now)
        self._loop.call_at(done_at, connection.respond, status, not fault.omits_bodies)

    def _work(self, now: float) -> float:
        """Books the first free worker, and returns when it is done. So a late timer costs no capacity."""
        start = self._after_pause(max(now, self._free_at[0]))
        median = self._fault.sick_service(self._load) if start >= self.fault_at else self._load.service
        done_at = self._after_pause(start + median * random.lognormvariate(0, SIGMA))
        heapq.heapreplace(self._free_at, done_at)
        return done_at

    def _after_pause(self, at: float) -> float:
        if not self._fault.pauses or at < self.fault_at:
            return at
        turn, into_turn = divmod(at - self.fault_at, PAUSE_PERIOD * self._stretch)
        is_its_turn = turn % self._load.backends == self._number
        return at + max(0, PAUSE * self._stretch - into_turn) if is_its_turn else at


class BackendConnection(ServerConnection):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._backend.connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._backend.connections.discard(self)

    def request_received(self, target: bytes) -> None:
        self._backend.serve(self, target)
