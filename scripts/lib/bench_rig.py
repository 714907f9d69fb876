"""Puts a workload on proxies, and measures what it costs them."""

import os
import random
import re
import signal
import statistics
import string
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench_clients import Clients
from bench_proxies import CIPHER, Scene, Setup
from bench_workloads import BROWSER_HEADERS, LARGE, SMALL, Workload
from local import free_port, nginx_command, serving

MINIMUM_ROUNDS = 11
PACED_RATE = 5000
MESSAGES = [sys.executable, str(Path(__file__).with_name("bench_messages.py"))]

Costs = dict[str, list[float]]


def family_of(pid: int) -> list[int]:
    children = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(member for child in children.split() for member in family_of(int(child)))]


def cpu_nanoseconds(pid: int) -> int:
    """Time on a CPU, over all threads of the process and its descendants."""
    tasks = (task for member in family_of(pid) for task in Path(f"/proc/{member}/task").iterdir())
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)


def resident_bytes(pid: int) -> int:
    pages = sum(int(Path(f"/proc/{member}/statm").read_text().split()[1]) for member in family_of(pid))
    return pages * os.sysconf("SC_PAGE_SIZE")


def pinned(core: int, command: list[str]) -> list[str]:
    return ["taskset", "-c", str(core), *command]


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):8.2f} ({min(values):.2f} to {max(values):.2f})"


def ratios(over: list[float], under: list[float]) -> list[float]:
    return [a / b for a, b in zip(over, under)]


def exit_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("Interrupted."))


@dataclass(frozen=True)
class Rig:
    """One workload's origin and load generator, which share a core; the proxies get another."""

    workload: Workload
    folder: Path
    origin: int
    proxy_core: int
    load_core: int
    seconds: int

    def scene(self) -> Scene:
        return Scene(self.workload, self.folder, free_port(), self.origin)

    @contextmanager
    def running(self, setup: Setup) -> Iterator[tuple[Scene, int]]:
        scene = self.scene()
        with serving(pinned(self.proxy_core, setup(scene)), scene.port) as proxy:
            yield scene, proxy.pid

    def generate(self, port: int, *command: str) -> int:
        """Runs wrk or h2load and returns the number of requests, all of which must succeed."""
        options = ["-t1", f"-c{self.workload.connections}", *(f"--header={line}" for line in BROWSER_HEADERS)]
        url = f"http{'s' * self.workload.is_secure}://127.0.0.1:{port}/body"
        report = subprocess.check_output(pinned(self.load_core, [*command, *options, url]), text=True)
        done = re.search(r"\b([1-9]\d*) (requests in|succeeded, 0 failed, 0 errored)", report)
        if not done or "Socket errors" in report or "Non-2xx" in report:
            sys.exit(f"Requests failed:\n{report}")
        return int(done[1])

    def load(self, port: int) -> int:
        h2load = ["h2load", f"--tls13-ciphers={CIPHER}"]
        if self.workload.is_messages:
            arguments = map(str, [self.workload.protocol, port, self.workload.connections, self.seconds])
            return int(subprocess.check_output(pinned(self.load_core, [*MESSAGES, *arguments])))
        if self.workload.protocol == "http2":
            return self.generate(port, *h2load, f"-D{self.seconds}", f"-m{self.workload.streams}")
        if self.workload.load == "handshakes":  # Unlike wrk, h2load resumes no session.
            batch = [*h2load, "--h1", f"-n{self.workload.connections}"]
            return sum(self.generate(port, *batch) for _ in range(8 * self.seconds))
        options = ["--header=Connection: close"] if self.workload.load == "close" else []
        if self.workload.uploads:
            script = self.folder / "upload.lua"
            script.write_text(f'wrk.method, wrk.body = "POST", string.rep("x", {LARGE})')
            options.append(f"--script={script}")
        return self.generate(port, "wrk", f"-d{self.seconds}s", "--timeout=30s", *options)

    def latencies(self, port: int) -> list[int]:
        """In microseconds, sorted, without the first request of each connection."""
        log = self.folder / "latencies.tsv"
        log.unlink(missing_ok=True)
        rate = PACED_RATE // self.workload.connections
        self.generate(port, "h2load", "--h1", f"-D{self.seconds}", f"--rps={rate}", f"--log-file={log}")
        rows = sorted(tuple(map(int, line.split())) for line in log.read_text().splitlines())
        return sorted(row[2] for row in rows[self.workload.connections:])

    def cost(self, scene: Scene, pid: int) -> float:
        if self.workload.load == "paced":
            return statistics.quantiles(self.latencies(scene.port), n=100)[-1]
        before = cpu_nanoseconds(pid)
        requests = self.load(scene.port)
        if self.workload.logs:
            time.sleep(0.15)  # For the last lines.
            os.truncate(scene.access_log, 0)
        return (cpu_nanoseconds(pid) - before) / requests / 1000

    def idle_cost(self, setup: Setup) -> float:
        """In a new process each time, since one that has had the connections keeps their memory."""
        with self.running(setup) as (scene, pid), ExitStack() as stack:
            clients = Clients(self.workload, scene.port)

            def connect(count: int) -> int:
                for _ in range(count):
                    stack.enter_context(clients.connect())
                # Time for each proxy to notice that they are idle.
                time.sleep(2 * (self.workload.protocol == "http2"))
                return resident_bytes(pid)

            before, after = connect(100), connect(self.workload.connections)
        return (after - before) / self.workload.connections

    def measure(self, setups: dict[str, Setup], rounds: int) -> Costs:
        """For each proxy and round."""
        if self.workload.load == "idle":
            return {name: [self.idle_cost(setup) for _ in range(rounds)] for name, setup in setups.items()}
        costs: Costs = {name: [] for name in setups}
        with ExitStack() as stack:
            proxies = [(name, *stack.enter_context(self.running(setup))) for name, setup in setups.items()]
            for _, scene, pid in proxies:
                self.cost(scene, pid)  # Warms it up.
            for _ in range(rounds):
                for name, scene, pid in proxies:
                    costs[name].append(self.cost(scene, pid))
                proxies.append(proxies.pop(0))  # No proxy always goes first.
        return costs

    def system_calls(self, setup: Setup) -> dict[str, float]:
        """Calls a request by name, start-up included. A run of its own, as tracing slows the proxy."""
        summary = self.folder / "strace.txt"
        strace = ["strace", "-f", "-c", "-U", "name,calls", "-o", str(summary)]
        with self.running(lambda scene: strace + setup(scene)) as (scene, tracer):
            try:
                requests = sum(self.load(scene.port) for _ in range(3))
            finally:
                # strace ignores SIGTERM, and writes its summary when its child ends.
                os.kill(family_of(tracer)[1], signal.SIGTERM)
        rows = re.findall(r"^ *(\w+) +(\d+) *$", summary.read_text(), re.MULTILINE)
        return {name: int(calls) / requests for name, calls in rows}


def page_of(size: int) -> bytes:
    """Text that is the same in every run, and compresses to about a third."""
    chance = random.Random(1)
    words = ["".join(chance.choices(string.ascii_lowercase, k=chance.randint(2, 9))) for _ in range(300)]
    lines = (f'<li class="item">{" ".join(chance.choices(words, k=6))}</li>\n' for _ in range(size // 30))
    return "".join(lines).encode()[:size]


def origin_command(rig: Rig, also_listen: str) -> list[str]:
    workload = rig.workload
    if workload.is_messages:
        return [*MESSAGES, "origin", str(rig.origin)]
    body = "x" * workload.body_bytes
    location, module = f'return 200 "{body}";', "ngx_http_echo_module" * (
        workload.uploads or workload.chunks > 0
    )
    if workload.uploads:  # `return` would answer before it had read the upload.
        location = f"client_max_body_size 0; client_body_buffer_size 2m; echo_read_request_body; echo {body};"
    elif workload.chunks:
        location = f"echo -n {body}; echo_flush;\n" * workload.chunks
    elif workload.body_bytes > SMALL:
        (rig.folder / "body").write_bytes(page_of(len(body)) if workload.compresses else body.encode())
        location = f"root {rig.folder}; sendfile on;"
    listen = "backlog=16384" + " http2" * workload.has_http2_origin + also_listen.format(port=rig.origin)
    return nginx_command(rig.folder, rig.origin, location, listen=listen, module=module)


@contextmanager
def rig_for(workload: Workload, seconds: int = 1, also_listen: str = "") -> Iterator[Rig]:
    """`also_listen` is more addresses for the origin, with {port} for its port."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("The benchmark needs two cores.")
    with tempfile.TemporaryDirectory(prefix="evenkeel-bench-") as folder:
        rig = Rig(workload, Path(folder), free_port(), cores[-1], cores[0], seconds)
        rig.folder.chmod(0o755)  # nginx's worker may be another user.
        with serving(pinned(rig.load_core, origin_command(rig, also_listen)), rig.origin):
            yield rig
