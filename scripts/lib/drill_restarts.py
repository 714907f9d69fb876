"""The drill's second part: counts the requests that fail while real servers restart, reload and idle."""

import argparse
import asyncio
import os
import signal
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import drill_proxies
from drill_clients import Clients
from drill_proxies import Setup
from drill_servers import SERVERS, Server
from drill_table import print_head, print_row
from local import free_port, serving

RATE = 60
STEP = 2.0  # Between one backend's return and the next one's turn.
STOP_TIMEOUT = 3.0
DOWN_TIME = 1.0


class Backend:
    def __init__(self, server: Server, command: list[str], port: int) -> None:
        self.server, self.command, self.port = server, command, port
        self._running = ExitStack()

    def start(self) -> None:
        self.process = self._running.enter_context(serving(self.command, self.port, subprocess.DEVNULL))

    def stop(self) -> None:
        """As a service manager does: asks first, and then kills whatever is left."""
        self.process.send_signal(self.server.stop_signal)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(STOP_TIMEOUT)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self._running.close()


async def in_turn(
    action: Callable[[Backend], Awaitable[None]], turns: int, backends: list[Backend], clients: Clients
) -> None:
    load = asyncio.create_task(clients.send_steadily(RATE))
    await asyncio.sleep(STEP)
    for turn in range(turns):
        await action(backends[turn % len(backends)])
        await asyncio.sleep(STEP)
    load.cancel()


async def restart(backend: Backend) -> None:
    await asyncio.to_thread(backend.stop)
    await asyncio.sleep(DOWN_TIME)
    await asyncio.to_thread(backend.start)


async def reload(backend: Backend) -> None:
    backend.process.send_signal(backend.server.reload_signal)


async def pause_between_bursts(backends: list[Backend], clients: Clients) -> None:
    for offset in (-0.03, -0.02, -0.01, 0, 0.01, None):
        for _ in range(30):
            clients.send()
            await asyncio.sleep(0.001)
        await asyncio.gather(*clients.requests)
        if offset is not None:
            await asyncio.sleep(backends[0].server.keep_alive_seconds + offset)


@dataclass(frozen=True)
class Scene:
    title: str
    backends: int
    play: Callable[[list[Backend], Clients], Awaitable[None]]
    reloads: bool = False


SCENES = {
    "restart-two": Scene("Two restart in turn", 2, partial(in_turn, restart, 4)),
    "restart-three": Scene("Three restart in turn", 3, partial(in_turn, restart, 6)),
    "reload": Scene("Graceful reloads", 2, partial(in_turn, reload, 8), reloads=True),
    "pause": Scene("Pauses near the keep-alive time", 2, pause_between_bursts),
}

Failures = Counter[tuple[str, bool]]


async def play(scene: Scene, backends: list[Backend], port: int) -> tuple[Failures, int]:
    clients = Clients(port)
    await scene.play(backends, clients)
    await clients.finish()
    return clients.failed, len(clients.requests)


def run_once(scene: Scene, server: Server, setup: Setup, ports: list[int]) -> tuple[Failures, int]:
    """Returns the failures, and the number of requests."""
    port, *backend_ports = ports
    command = (scene.reloads and server.reloadable_command) or server.command
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evenkeel-drill-")))
        backends = [Backend(server, command(folder, at), at) for at in backend_ports]
        for backend in backends:
            backend.start()
            stack.callback(backend.stop)
        proxy = setup(folder, port, [f"127.0.0.1:{at}" for at in backend_ports])
        stack.enter_context(serving(proxy, port, subprocess.DEVNULL))
        result = asyncio.run(play(scene, backends, port))
    return result


def medians(runs: list[Failures]) -> tuple[int, int, int]:
    """Failed GETs; failures on new client connections; failures on kept ones."""
    def median(*keys: tuple[str, bool]) -> int:
        return statistics.median_high(sum(failed[key] for key in keys) for failed in runs)

    gets, on_new, on_kept = (
        median(("GET", False), ("GET", True)),
        median(("GET", False), ("POST", False)),
        median(("GET", True), ("POST", True)),
    )
    return gets, on_new, on_kept


def run(arguments: argparse.Namespace) -> list[str]:
    """Prints the table, and returns the rows in which Evenkeel fails a GET, or more than HAProxy does."""
    evenkeel = partial(drill_proxies.evenkeel, arguments.evenkeel)
    setups: dict[str, Setup] = {
        **({} if arguments.alone else {"HAProxy": partial(drill_proxies.haproxy_with, "option redispatch")}),
        "Evenkeel": partial(evenkeel, drill_proxies.DEFAULT_PROBES),
        "Evenkeel, no probes": partial(evenkeel, drill_proxies.NO_PROBES),
    }
    servers = [SERVERS[name] for name in arguments.server or SERVERS]
    print("\nFailed on new + on kept client connections (of which GETs)\n")
    print_head("Scene", "Server", "Requests", *setups)
    failures = []
    with ProcessPoolExecutor(len(servers) * len(setups)) as pool:
        for scene in (SCENES[name] for name in arguments.scene or SCENES):
            runs = {
                (server.title, name): pool.submit(
                    repeat, arguments.runs, scene, server, setup,
                    [free_port() for _ in range(scene.backends + 1)],
                )
                for server in servers for name, setup in setups.items()
            }
            for server in servers:
                results = {name: runs[server.title, name].result() for name in setups}
                failures += report(f"{scene.title} | {server.title}", results)
    return failures


def repeat(
    count: int, scene: Scene, server: Server, setup: Setup, ports: list[int]
) -> list[tuple[Failures, int]]:
    return [run_once(scene, server, setup, ports) for _ in range(count)]


def report(row: str, results: dict[str, list[tuple[Failures, int]]]) -> list[str]:
    figures = {name: medians([failed for failed, _ in runs]) for name, runs in results.items()}
    requests = statistics.median_high(count for _, count in results["Evenkeel"])
    cells = [f"{new} + {kept}" + (f" ({gets})" if gets else "") for gets, new, kept in figures.values()]
    print_row(row, requests, *cells)
    totals = {name: [failed.total() for failed, _ in runs] for name, runs in results.items()}
    print(f"  Each run: {totals}", file=sys.stderr)
    theirs = figures.pop("HAProxy", None)
    return [
        f"{row}: {name} fails {'a GET' if ours[0] else 'more requests than HAProxy'}"
        for name, ours in figures.items()
        if ours[0] or (theirs and (ours[1] > theirs[1] or ours[2] > theirs[2]))
    ]
