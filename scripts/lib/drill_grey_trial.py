"""One run of one grey fault behind one proxy. Its clients and backends share a process and a clock."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timezone

from drill_clock import StallFreeLoop, StallWatch
from drill_grey_backends import Backend
from drill_grey_clients import Clients
from drill_grey_scenes import Fault, Load
from drill_load import check_stalls
from drill_proxies import Setup, running

# A stall of under two ticks goes unnoticed, so they are short beside the service time. epoll counts in ms.
TICKS_PER_SERVICE = 8
SHORTEST_TICK = 0.002
LONGEST_TICK = 0.005


@dataclass(frozen=True)
class Outcome:
    harmed: int
    noise: int  # Harmed in the second half of the calm.
    stalled_share: float
    account: str  # The proxy's log, and what happened in each second.


def run_once(setup: Setup, fault: Fault, load: Load, port: int) -> Outcome:
    watch = StallWatch(min(max(load.service / TICKS_PER_SERVICE, SHORTEST_TICK), LONGEST_TICK))
    with asyncio.Runner(loop_factory=lambda: StallFreeLoop(watch)) as runner:
        return runner.run(play(setup, fault, load, port, watch))


async def play(setup: Setup, fault: Fault, load: Load, port: int, watch: StallWatch) -> Outcome:
    backends = [Backend(number, fault, load) for number in range(load.backends)]
    for backend in backends:
        await backend.start()
    clients = Clients(port, fault, load)
    allowed = fault.allowed(load)
    with running(setup, port, [backend.address for backend in backends]) as log:
        try:
            fault_at = watch.time() + load.calm
            for backend in backends:
                backend.fault_at = fault_at
            clients.send_until(fault_at + load.seconds)
            await asyncio.sleep(load.calm)
            began, stalled_before = datetime.now(timezone.utc), watch.stalled
            await asyncio.sleep(load.seconds + allowed)
            stalled = watch.stalled - stalled_before
            logged = log.read_text(errors="replace")
        finally:  # Or the proxy would wait for the requests that hang.
            clients.stop()
            for backend in backends:
                backend.stop()
            await asyncio.sleep(0)

    stalled_share = stalled / (stalled + load.seconds + allowed)
    check_stalls(stalled_share)
    harmed_at = [sent.at - fault_at for sent in clients.counted if sent.ok_at - sent.at > allowed]
    harmed = Counter(int(at) for at in harmed_at if at >= 0)
    # The fault can still catch the calm's very last requests.
    noise = sum(-load.calm / 2 <= at < -allowed for at in harmed_at)
    account = [
        logged,
        f"The fault began at {began:%T.%f} UTC, on the first {fault.sick_backends(load)} of the backends.",
        f"The driver was then stalled for {stalled:.2f} s. In each second, the harmed and who got requests:",
        series("harmed", harmed, load.seconds),
        *(series(backend.address, backend.requests, load.seconds) for backend in backends),
    ]
    return Outcome(harmed.total(), noise, stalled_share, "\n".join(account) + "\n")


def series(title: str, counts: Counter[int], seconds: int) -> str:
    return f"{title:15}" + "".join(f" {counts[second]:4}" for second in range(seconds))
