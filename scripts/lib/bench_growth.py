"""Counts a request's instructions with one route or backend and with 1,000. Fails above 10% more."""

import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import BROWSER_HEADERS
from local import free_port, nginx_command, serving

MANY = 1000
REQUESTS = 10000


def address(number: int) -> str:
    return f"127.0.{number // 250}.{number % 250 + 1}"


def instructions(binary: str, folder: Path, origin: int, routes: int, backends: int, requests: int) -> int:
    port = free_port()
    hosts = [f"site-{number}.example.com" for number in range(MANY - routes, MANY)]
    config, counts = folder / "evenkeel.toml", folder / "callgrind.out"
    config.write_text(f"""
        server.workers = 1
        admin.listen = "off"
        log.level = "error"
        [[listener]]
        listen = "127.0.0.1:{port}"
        route = [{", ".join(f'{{ host = "{host}", upstream = "app" }}' for host in hosts)}]
        [[upstream]]
        name = "app"
        keepalive_timeout = "1h"
        backends = {[f"{address(number)}:{origin}" for number in range(backends)]}
    """)
    valgrind = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={counts}"]
    headers = [f"--header={header}" for header in (*BROWSER_HEADERS, f":authority: {hosts[-1]}")]
    with serving([*valgrind, binary, "-c", str(config)], port):
        report = subprocess.check_output(
            ["h2load", "--h1", "-c64", f"-n{requests}", *headers, f"http://127.0.0.1:{port}/"], text=True
        )
    total = re.search(r"^(?:summary|totals): (\d+)", counts.read_text(), re.MULTILINE)
    if f"{requests} 2xx" not in report or not total:
        sys.exit(f"Requests failed:\n{report}")
    return int(total[1])


def main(binary: str) -> int:
    _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    origin = free_port()
    others = "".join(f"; listen {address(number)}:{origin}" for number in range(1, MANY))
    costs = []
    with tempfile.TemporaryDirectory(prefix="evenkeel-bench-") as name:
        folder = Path(name)
        with serving(nginx_command(folder, origin, f'return 200 "{"x" * 512}";', listen=others), origin):
            for routes, backends in (1, 1), (MANY, 1), (1, MANY):
                # The difference between two runs leaves out the start and the first connections.
                short, long = (
                    instructions(binary, folder, origin, routes, backends, count)
                    for count in (REQUESTS, 3 * REQUESTS)
                )
                costs.append((long - short) / (2 * REQUESTS))
                cost = f"{costs[-1]:6.0f} instructions a request, {costs[-1] / costs[0]:.3f} of the first"
                print(f"{routes:5} routes, {backends:5} backends: {cost}", flush=True)
    return 0 if max(costs) <= 1.1 * costs[0] else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
