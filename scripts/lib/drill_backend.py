"""A backend for the drill: drill_backend.py PORT FAULT. It is well until SIGUSR1."""

import asyncio
import random
import signal
import sys
from http import HTTPStatus

from drill_http import ServerConnection

ERROR_SHARES = {"errors": 1.0, "some-errors": 0.3}


class Backend(ServerConnection):
    fault = ""

    def request_received(self, target: bytes) -> None:
        is_probe = target == b"/health"
        fails = target == b"/bad" or (not is_probe and random.random() < ERROR_SHARES.get(self.fault, 0))
        delay = 0.8 if self.fault == "slow" and not is_probe else 0.005
        status = HTTPStatus.INTERNAL_SERVER_ERROR if fails else HTTPStatus.OK
        asyncio.get_running_loop().call_later(delay, self.respond, status)


async def serve(port: int, fault: str) -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, setattr, Backend, "fault", fault)
    server = await loop.create_server(Backend, "127.0.0.1", port, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2]))
