"""The drill's first part: counts the requests that one sick backend harms behind each proxy."""

import argparse
import asyncio
import signal
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import drill_proxies
from drill_load import count_harmed
from drill_proxies import PEERS, Setup, Tuning
from drill_table import print_head, print_row
from local import free_port, serving

DEFAULTS = {"rate": 200, "backends": 3}


@dataclass(frozen=True)
class Fault:
    name: str
    title: str
    signal_number: int  # Sent to the first backend.
    limit: int  # For each 4,000 requests.


FAULTS = (
    Fault("crash", "One backend crashes", signal.SIGKILL, 2),
    Fault("hang", "One hangs, probes too", signal.SIGSTOP, 8),
    Fault("errors", "One answers 500, its probe passes", signal.SIGUSR1, 10),
    Fault("some-errors", "One answers 500 to 30% of requests", signal.SIGUSR1, 20),
    Fault("slow", "One takes 800 ms, its probe is quick", signal.SIGUSR1, 20),
    Fault("bad-url", "Every 2 s, 30 more requests for a URL that fails on all", signal.SIGUSR1, 0),
)


def run_once(setup: Setup, ports: list[int], fault: Fault, rate: int, seconds: int) -> tuple[int, str]:
    """Returns the number harmed, and the proxy's log."""
    port, *backend_ports = ports
    program = [sys.executable, str(Path(__file__).with_name("drill_backend.py"))]
    with ExitStack() as stack:
        backends = [stack.enter_context(serving([*program, str(at), fault.name], at)) for at in backend_ports]
        addresses = [f"127.0.0.1:{at}" for at in backend_ports]
        log = stack.enter_context(drill_proxies.running(setup, port, addresses))
        stack.callback(backends[0].kill)  # Stopped, it would neither end nor let the proxy drain.
        begin = partial(backends[0].send_signal, fault.signal_number)
        harmed = asyncio.run(count_harmed(port, rate, seconds, begin, fault.name == "bad-url"))
        logged = log.read_text(errors="replace")
    return harmed, logged


def run(arguments: argparse.Namespace) -> list[str]:
    """Prints the table, and returns the rows in which Evenkeel is over its limit."""
    peers = {} if arguments.alone else PEERS
    setups: list[Setup] = [partial(peer, tuned) for peer in peers.values() for tuned in (None, Tuning())]
    setups.append(partial(drill_proxies.evenkeel, arguments.evenkeel, drill_proxies.FAST_PROBES))

    print_head("Fault", *peers, "Evenkeel")
    failures = []
    with ProcessPoolExecutor(len(setups)) as pool:
        for fault in FAULTS:
            if arguments.fault and fault.name not in arguments.fault:
                continue
            trial = partial(run_once, fault=fault, rate=arguments.rate, seconds=arguments.seconds)
            runs = []
            for _ in range(arguments.runs):
                ports = [[free_port() for _ in range(arguments.backends + 1)] for _ in setups]
                runs.append(list(pool.map(trial, setups, ports)))
            *theirs, ours = (statistics.median_high(harmed for harmed, _ in each) for each in zip(*runs))
            cells = [f"{plain} / {tuned}" for plain, tuned in zip(theirs[::2], theirs[1::2])]
            removals = sum(run[-1][1].count(" removed (") for run in runs)
            note = f", {removals} ejections" if fault.name == "bad-url" else ""
            print_row(fault.title, *cells, f"{ours}{note}")
            print(f"  Evenkeel's runs: {[run[-1][0] for run in runs]}", file=sys.stderr)
            limit = fault.limit * max(1, arguments.rate * arguments.seconds // 4000)
            if ours > limit or (note and removals):
                failures.append(f"{fault.title}: {ours} harmed{note}, and the limit is {limit}")
    return failures
