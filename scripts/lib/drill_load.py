"""The client of the drill's faults: an open loop, with a new connection for each request."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from drill_http import request

WARM_UP = 3.0
TOO_SLOW = 0.4
BURST_PERIOD = 2.0
BURST_SIZE = 30
# The driver counts as stalled while a sleep of one tick overruns by more than another.
TICK = 0.01
# Stalls are taken off each request's time, so many of them would hide slow answers.
MOST_STALLED_SHARE = 0.2


class Overloaded(Exception):
    pass


def check_stalls(share: float) -> None:
    if share > MOST_STALLED_SHARE:
        raise Overloaded(f"A driver was stalled for {share:.0%} of a run, so its count cannot be trusted.")


@dataclass
class Sent:
    at: float
    ok_at: float = float("inf")


async def ask(port: int, target: str, is_post: bool, sent: Sent) -> None:
    with contextlib.suppress(OSError):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.closing(writer):
            writer.write(request(target, is_post, keeps=False))
            if (await reader.read()).startswith(b"HTTP/1.1 200"):
                sent.ok_at = time.monotonic()


async def watch_for_stalls(stalls: list[tuple[float, float]]) -> None:
    while True:
        due = time.monotonic() + TICK
        await asyncio.sleep(TICK)
        if time.monotonic() > due + TICK:
            stalls.append((due, time.monotonic()))


def stalled_between(start: float, stop: float, stalls: list[tuple[float, float]]) -> float:
    return sum(max(0, min(end, stop) - max(begin, start)) for begin, end in stalls)


def is_harmed(sent: Sent, stalls: list[tuple[float, float]]) -> bool:
    return sent.ok_at - sent.at - stalled_between(sent.at, sent.ok_at, stalls) > TOO_SLOW


async def count_harmed(
    port: int, rate: int, seconds: int, begin_fault: Callable[[], None], bursts: bool
) -> int:
    stalls: list[tuple[float, float]] = []
    tasks = [asyncio.create_task(watch_for_stalls(stalls))]
    counted = []
    fault_at = time.monotonic() + WARM_UP
    for number in range(-int(WARM_UP * rate), seconds * rate):
        await asyncio.sleep(fault_at + number / rate - time.monotonic())
        if number == 0:
            begin_fault()
        sent = Sent(time.monotonic())
        tasks.append(asyncio.create_task(ask(port, "/", number % 2 == 1, sent)))
        if number >= 0:
            counted.append(sent)
        if bursts and number >= 0 and number % int(BURST_PERIOD * rate) == 0:
            tasks += [asyncio.create_task(ask(port, "/bad", i % 2 == 1, Sent(0))) for i in range(BURST_SIZE)]
    # In ticks, so that a stall cannot use up the last requests' time.
    for _ in range(int(2 * TOO_SLOW / TICK)):
        await asyncio.sleep(TICK)
    check_stalls(stalled_between(fault_at, fault_at + seconds, stalls) / seconds)
    return sum(is_harmed(sent, stalls) for sent in counted)
