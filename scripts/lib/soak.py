"""Checks every response of mixed traffic, amid killed backends, changed files, reloads and upgrades."""

import argparse
import bisect
import ctypes
import itertools
import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import soak_clients
from bench_rig import exit_on_signals, resident_bytes
from local import free_port, make_certificate, serving

PR_SET_CHILD_SUBREAPER = 36

CONFIG = """
server = {{ workers = 2, pid_file = "pid", state_file = "state.db" }}
admin.listen = "off"
log = {{ file = "log", access = "/dev/null" }}

[[listener]]
listen = "127.0.0.1:{http}"
upstream = "web"
[[listener]]
listen = "127.0.0.1:{https}"
upstream = "web"
tls = {{ cert = "site.pem", key = "site.pem" }}
[[listener]]
listen = "127.0.0.1:{tcp}"
upstream = "web"
protocol = "tcp"
[[listener]]
listen = "127.0.0.1:{udp}"
upstream = "web"
protocol = "udp"
idle_timeout = "2s"

[[listener]]
listen = "127.0.0.1:{site}"
upstream = "first-listener"
tls = {{ cert = "site.pem", key = "site.pem" }}
compress = true
request_id = true
error_pages = {{ 502 = "down.html" }}
[[listener.route]]
path_prefix = "/password"
strip_prefix = true
basic_auth = {{ file = "htpasswd" }}
[[listener.route]]
path_regex = "^/sso(/.*)$"
rewrite = "{{1}}"
forward_auth = {{ upstream = "web", path = "/allowed/1" }}
response_headers = {{ set = {{ X-Site = "soak" }} }}

[[upstream]]
name = "first-listener"
backends = ["127.0.0.1:{http}"]
protocol = "http2"
[[upstream]]
name = "web"
backends = {backends}
discovery = {{ file = "targets.json" }}
balance = "{balance}"
retry = {{ hedge = true }}
health_check = {{ path = "/health/1", interval = "500ms" }}
"""


class Soak:
    def __init__(self, binary: str, folder: Path, stack: ExitStack) -> None:
        self.folder, self.stack = folder, stack
        self.ports = {name: free_port() for name in ("http", "https", "tcp", "udp", "site")}
        self.backends = {port: self.start_backend(port) for port in [free_port() for _ in range(6)]}
        self.outcomes: Counter[tuple[str, str]] = Counter()
        self.failures: list[tuple[float, float, str]] = []  # When each began and ended, and what it was.
        self.kills: list[float] = []  # When each began and ended.
        self.changes: Counter[str] = Counter()
        self.latest_change = "start", time.monotonic()
        self.is_over = threading.Event()
        (folder / "down.html").write_text("<p>Down.")
        subprocess.run(["htpasswd", "-cbB", folder / "htpasswd", *soak_clients.LOGIN], check=True)
        self.renew_certificate()
        self.list_backends()
        self.write_config()
        stack.enter_context(serving([binary, "-c", str(folder / "soak.toml")], self.ports["http"]))
        stack.callback(self.stop_balancer)

    @property
    def pid(self) -> int:
        return int((self.folder / "pid").read_text())

    def stop_balancer(self) -> None:
        with suppress(OSError):
            os.kill(pid := self.pid, signal.SIGTERM)
            os.waitpid(pid, 0)

    def start_backend(self, port: int) -> subprocess.Popen[bytes]:
        command = [
            sys.executable,
            str(Path(__file__).with_name("soak_backend.py")),
            str(port),
            str(self.folder / "posts"),
        ]
        return self.stack.enter_context(serving(command, port, subprocess.DEVNULL))

    def some_backends(self, part: slice) -> list[str]:
        ports = list(self.backends)[part]
        return [f"127.0.0.1:{port}" for port in random.sample(ports, len(ports) - random.randint(0, 1))]

    def renew_certificate(self) -> None:
        make_certificate(self.folder / "site.new").rename(self.folder / "site.pem")

    def list_backends(self) -> None:
        (self.folder / "targets.new").write_text(json.dumps([{"targets": self.some_backends(slice(3))}]))
        (self.folder / "targets.new").rename(self.folder / "targets.json")

    def write_config(self) -> None:
        backends = self.some_backends(slice(3, None))
        balance = random.choice(["least_conn", "round_robin", "random"])
        (self.folder / "soak.toml").write_text(
            CONFIG.format(backends=backends, balance=balance, **self.ports)
        )

    def keep_asking(self, name: str, client: Callable[[int], soak_clients.Outcomes], port: int) -> None:
        while not self.is_over.wait(0.1):
            began = time.monotonic()
            for outcome in client(port):
                self.outcomes[name, outcome] += 1
                if outcome == "failed":
                    now, (change, changed_at) = time.monotonic(), self.latest_change
                    self.failures.append((began, now, f"{name}, {now - changed_at:.1f} s after {change}"))

    def kill_a_backend(self) -> None:
        port = random.choice(list(self.backends))
        self.kills.append(time.monotonic())
        self.backends[port].kill()
        self.backends[port].wait()  # On a busy machine, its sockets stay open for a while.
        self.kills.append(time.monotonic())
        time.sleep(2)
        self.backends[port] = self.start_backend(port)

    def signal(self, number: signal.Signals, success: str) -> None:
        before, deadline = (self.folder / "log").read_text().count(success), time.monotonic() + 40
        os.kill(self.pid, number)
        while (self.folder / "log").read_text().count(success) == before:
            if time.monotonic() > deadline:
                sys.exit(f"No '{success}' in the log:\n{(self.folder / 'log').read_text()[-2000:]}")
            time.sleep(0.1)

    def reload(self) -> None:
        self.write_config()
        self.signal(signal.SIGHUP, "reload succeeded")

    def upgrade(self) -> None:
        self.signal(signal.SIGUSR2, "upgrade succeeded")

    def disturb(self, seconds: float, changes: list[Callable[[], None]]) -> list[tuple[int, int]]:
        """Returns the resident bytes and descriptors before each change."""
        samples, end = [], time.monotonic() + seconds
        for change in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(changes)):
            time.sleep(3)
            samples.append((resident_bytes(self.pid), len(os.listdir(f"/proc/{self.pid}/fd"))))
            self.latest_change = change.__name__, time.monotonic()
            change()
            self.changes[change.__name__] += 1
        return samples

    def run(self, seconds: float) -> bool:
        clients = {
            "HTTP/1": (soak_clients.plain, "http"),
            "HTTPS": (soak_clients.secure, "https"),
            "HTTP/2": (soak_clients.http2, "https"),
            "TCP": (soak_clients.plain, "tcp"),
            "UDP": (soak_clients.udp, "udp"),
            "Site": (soak_clients.site, "site"),
        }
        threads = [
            threading.Thread(target=self.keep_asking, args=(name, client, self.ports[port]), daemon=True)
            for name, (client, port) in clients.items()
        ]
        for thread in threads:
            thread.start()
        changes = [self.kill_a_backend, self.list_backends, self.reload, self.renew_certificate]
        self.disturb(seconds / 2, [*changes, self.upgrade])
        samples = self.disturb(seconds / 2, changes)  # An upgrade would hide a leak.
        all_ran = all(thread.is_alive() for thread in threads)
        self.is_over.set()
        for thread in threads:
            thread.join()
        return self.report(list(clients), samples) and all_ran

    def report(self, names: list[str], samples: list[tuple[int, int]]) -> bool:
        print(", ".join(f"{name}: {count}" for name, count in self.changes.items()))
        for name in names:
            print(
                f"{name:7}",
                ", ".join(f"{self.outcomes[name, kind]} {kind}" for kind in ("right", "failed", "wrong")),
            )
        # A connection or flow that was on a backend when it died learns of that with its next request.
        unexplained = [
            what
            for began, ended, what in self.failures
            if bisect.bisect(self.kills, began - 0.5) == bisect.bisect(self.kills, ended)
        ]
        posts = Counter((self.folder / "posts").read_text().split())
        repeated = sum(count > 1 for count in posts.values())
        print(f"{len(unexplained)} failures were not at a kill.", *unexplained[:20], sep="\n  ")
        print(f"Of {len(posts)} POSTs, {repeated} arrived twice.")
        quarter = max(len(samples) // 4, 1)
        early, late = (
            [statistics.median(values) for values in zip(*part)]
            for part in (samples[quarter:2 * quarter], samples[-quarter:])
        )
        print(
            f"In the last process, memory went from {early[0] / 1e6:.1f} to {late[0] / 1e6:.1f} MB,", end=" "
        )
        print(f"and descriptors from {early[1]:.0f} to {late[1]:.0f}.")
        is_flat = late[0] <= 1.05 * early[0] and late[1] <= early[1] + 10
        all_right = all(self.outcomes[name, "right"] and not self.outcomes[name, "wrong"] for name in names)
        return all_right and is_flat and not unexplained and not repeated


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--minutes", type=float, default=20, help="default: %(default)s; at least 1")
    options = parser.parse_args()
    if options.minutes < 1:
        parser.error("it takes at least a minute")
    exit_on_signals()
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)  # The processes of upgrades outlive their parents.
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evenkeel-soak-")))
        has_passed = Soak(options.evenkeel, folder, stack).run(60 * options.minutes)
    print("Passed." if has_passed else "FAILED.")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
