"""Compares CPU time a request with HAProxy and nginx. Fails if Evenkeel takes more than the better one."""

import argparse
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench_proxies import CIPHER, Scene, Setup, evenkeel, haproxy, make_certificate, nginx
from local import free_port, nginx_command, serving

MINIMUM_ROUNDS = 11
BROWSER_HEADERS = (
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/120.0.0.0 Safari/537.36",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Accept-Language: en-GB,en;q=0.9",
    "Accept-Encoding: gzip, deflate, br",
    "Referer: https://www.example.com/catalogue/shoes?page=2",
    "Cookie: session=7f3c9a1e5b2d48c6a0e4f8b1d3c5a7e9; theme=dark; consent=functional",
    "Sec-Fetch-Dest: document",
    "Sec-Fetch-Mode: navigate",
    "Sec-Fetch-Site: same-origin",
    "Upgrade-Insecure-Requests: 1",
)


@dataclass(frozen=True)
class Workload:
    name: str
    connections: int
    body_bytes: int
    headers: tuple[str, ...]
    is_secure: bool = False
    streams: int = 0  # On each connection, which makes it HTTP/2.


WORKLOADS = {
    "http1": Workload("HTTP/1.1 keep-alive", 64, 512, BROWSER_HEADERS),
    "https": Workload("HTTPS keep-alive", 64, 512, BROWSER_HEADERS, is_secure=True),
    "http2": Workload(
        "HTTP/2 over TLS, 16 streams each", 8, 512, BROWSER_HEADERS, is_secure=True, streams=16
    ),
}


def cpu_nanoseconds(pid: int) -> int:
    """Time on a CPU, over all threads of the process and its descendants."""
    total = 0
    for task in Path(f"/proc/{pid}/task").iterdir():
        total += int((task / "schedstat").read_text().split()[0])
        total += sum(cpu_nanoseconds(int(child)) for child in (task / "children").read_text().split())
    return total


@dataclass(frozen=True)
class Rig:
    """One workload's origin and load generator, which share a core; the proxies get another."""

    workload: Workload
    folder: Path
    origin: int
    proxy_core: int
    load_core: int
    seconds: int

    def scene(self, port: int) -> Scene:
        certificate = make_certificate(self.folder) if self.workload.is_secure else None
        return Scene(self.folder, port, self.origin, certificate, self.workload.streams > 0)

    def load(self, port: int) -> int:
        """Runs wrk or h2load and returns the number of requests, all of which must succeed."""
        command = ["wrk", f"-d{self.seconds}s"]
        if self.workload.streams:
            command = [
                "h2load",
                f"-D{self.seconds}",
                f"-m{self.workload.streams}",
                f"--tls13-ciphers={CIPHER}",
            ]
        command += ["-t1", f"-c{self.workload.connections}"]
        command += [f"--header={header}" for header in self.workload.headers]
        command.append(f"http{'s' * self.workload.is_secure}://127.0.0.1:{port}/")
        report = subprocess.check_output(pinned(self.load_core, command), text=True)
        done = re.search(r"\b([1-9]\d*) (requests in|succeeded, 0 failed, 0 errored)", report)
        if not done or "Socket errors" in report or "Non-2xx" in report:
            sys.exit(f"Requests failed:\n{report}")
        return int(done[1])

    def measure(self, setups: dict[str, Setup], rounds: int) -> dict[str, list[float]]:
        """Microseconds of CPU a request, for each proxy and round."""
        costs: dict[str, list[float]] = {name: [] for name in setups}
        with ExitStack() as stack:
            proxies = []
            for name, setup in setups.items():
                port = free_port()
                command = pinned(self.proxy_core, setup(self.scene(port)))
                proxies.append((name, port, stack.enter_context(serving(command, port)).pid))
                self.load(port)  # Warms it up.
            for _ in range(rounds):
                for name, port, pid in proxies:
                    before = cpu_nanoseconds(pid)
                    requests = self.load(port)
                    costs[name].append((cpu_nanoseconds(pid) - before) / requests / 1000)
                proxies.append(proxies.pop(0))  # No proxy always goes first.
        return costs

    def system_calls(self, setup: Setup) -> dict[str, float]:
        """Calls a request by name, start-up included. A run of its own, as tracing slows the proxy."""
        port = free_port()
        summary = self.folder / "strace.txt"
        strace = ["strace", "-f", "-c", "-U", "name,calls", "-o", str(summary)]
        command = pinned(self.proxy_core, strace + setup(self.scene(port)))
        with serving(command, port) as tracer:
            # strace ignores SIGTERM, and writes its summary when its child ends.
            child = int(Path(f"/proc/{tracer.pid}/task/{tracer.pid}/children").read_text())
            try:
                requests = sum(self.load(port) for _ in range(3))
            finally:
                os.kill(child, signal.SIGTERM)
        rows = re.findall(r"^ *(\w+) +(\d+) *$", summary.read_text(), re.MULTILINE)
        return {name: int(calls) / requests for name, calls in rows}


def pinned(core: int, command: list[str]) -> list[str]:
    return ["taskset", "-c", str(core), *command]


@contextmanager
def rig_for(workload: Workload, seconds: int) -> Iterator[Rig]:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("The benchmark needs two cores.")
    with tempfile.TemporaryDirectory(prefix="evenkeel-bench-") as folder:
        rig = Rig(workload, Path(folder), free_port(), cores[-1], cores[0], seconds)
        origin = nginx_command(rig.folder, rig.origin, f'return 200 "{"x" * workload.body_bytes}";')
        with serving(pinned(rig.load_core, origin), rig.origin):
            yield rig


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):6.2f} ({min(values):.2f} to {max(values):.2f})"


def compare(rig: Rig, ours: Setup, rounds: int) -> bool:
    """Prints the figures, and returns whether Evenkeel costs no more than either peer."""
    peers: dict[str, Setup] = {"haproxy": haproxy, "nginx": nginx}
    costs = rig.measure({"evenkeel": ours, **peers}, rounds)
    for name, values in costs.items():
        print(f"  {name:20}{spread(values)} microseconds of CPU a request")
    level = True
    for name in peers:
        ratios = [own / peer for own, peer in zip(costs["evenkeel"], costs[name])]
        print(f"  {'evenkeel / ' + name:20}{spread(ratios)}")
        level &= statistics.median(ratios) <= 1
    calls = rig.system_calls(ours)
    total = calls.pop("total")
    common = ", ".join(f"{name} {share:.2f}" for name, share in calls.items() if share >= 0.01)
    print(f"  {'system calls':20}{total:6.2f} a request ({common})")
    print(f"  Evenkeel takes {'no more' if level else 'MORE'} CPU a request than the better peer.")
    return level


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--rounds", type=int, default=MINIMUM_ROUNDS, help="default and least: %(default)s")
    parser.add_argument("--seconds", type=int, default=1, help="for each proxy in a round; default: 1")
    parser.add_argument("--workload", choices=WORKLOADS, action="append", help="default: all")
    options = parser.parse_args()
    if options.rounds < MINIMUM_ROUNDS or options.seconds < 1:
        parser.error(f"it takes at least {MINIMUM_ROUNDS} rounds of at least 1 second")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("Interrupted."))
    level = True
    for workload in (WORKLOADS[name] for name in options.workload or WORKLOADS):
        print(
            f"{workload.name}, {workload.connections} connections, {workload.body_bytes}-byte body: "
            f"median (range) of {options.rounds} rounds of {options.seconds} s",
            flush=True,
        )
        with rig_for(workload, options.seconds) as rig:
            level &= compare(rig, evenkeel(options.evenkeel), options.rounds)
    return 0 if level else 1


if __name__ == "__main__":
    sys.exit(main())
