"""Measures how Evenkeel's costs grow with its work. Fails if one grows faster than it should."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bench_clients import Clients
from bench_fleet import address, backends, cluster, origin_addresses
from bench_proxies import Scene, Setup, evenkeel, haproxy, nginx
from bench_rig import MINIMUM_ROUNDS, Rig, exit_on_signals, ratios, resident_bytes, rig_for, spread
from bench_workloads import WORKLOADS

MANY = 1000
REQUESTS = 10000


def instructions(binary: str, rig: Rig, route_count: int, backend_count: int, requests: int) -> int:
    hosts = [f"site-{number}.example.com" for number in range(MANY - route_count, MANY)]
    config, counts = rig.folder / "evenkeel.toml", rig.folder / "callgrind.out"

    def setup(scene: Scene) -> list[str]:
        config.write_text(f"""
            server.workers = 1
            admin.listen = "off"
            log.level = "error"
            [[listener]]
            listen = "127.0.0.1:{scene.port}"
            route = [{", ".join(f'{{ host = "{host}", upstream = "app" }}' for host in hosts)}]
            [[upstream]]
            name = "app"
            keepalive_timeout = "1h"
            backends = {[f"{address(number)}:{rig.origin}" for number in range(backend_count)]}
        """)
        return [
            "valgrind",
            "-q",
            "--tool=callgrind",
            f"--callgrind-out-file={counts}",
            binary,
            "-c",
            str(config),
        ]

    with rig.running(setup) as (scene, _):
        rig.generate(scene.port, "h2load", "--h1", f"-n{requests}", f"--header=:authority: {hosts[-1]}")
    return int(re.findall(r"^(?:summary|totals): (\d+)", counts.read_text(), re.MULTILINE)[0])


def choices(binary: str) -> bool:
    """A request's instructions among 1,000 routes or backends, and with one."""
    costs = []
    with rig_for(WORKLOADS["http1"], also_listen=origin_addresses(MANY)) as rig:
        for counts in (1, 1), (MANY, 1), (1, MANY):
            # The difference between two runs leaves out the start and the first connections.
            short, long = (instructions(binary, rig, *counts, count) for count in (REQUESTS, 3 * REQUESTS))
            costs.append((long - short) / (2 * REQUESTS))
            print(f"  {counts[0]:5} routes, {counts[1]:5} backends: {costs[-1]:6.0f} instructions a request")
    return max(costs) <= 1.1 * costs[0]


def connections(binary: str) -> bool:
    """CPU a request with 8,000 active connections and with 800, and memory after such a burst."""
    setups: dict[str, Setup] = {"evenkeel": evenkeel(binary), "haproxy": haproxy, "nginx": nginx}
    costs = {}
    for count in 800, 8000:
        with rig_for(replace(WORKLOADS["http1"], connections=count), seconds=3) as rig:
            # One at a time, since the origin could not hold the idle connections of all three.
            costs[count] = {name: rig.measure({name: setup}, 5)[name] for name, setup in setups.items()}
    growth = {
        name: statistics.median(costs[8000][name]) / statistics.median(costs[800][name]) for name in setups
    }
    for name in setups:
        print(
            f"  {name:10}{spread(costs[800][name])}, then {spread(costs[8000][name])} microseconds:"
            f" {growth[name]:.2f}"
        )

    with rig_for(replace(WORKLOADS["http1"], connections=8000), seconds=3) as rig, rig.running(
        setups["evenkeel"]
    ) as (scene, pid):
        before = resident_bytes(pid)
        rig.load(scene.port)
        peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
        time.sleep(15)
        after = resident_bytes(pid)
    print(
        f"  Resident: {before / 1e6:.1f} MB before a burst,"
        f" {peak / 1e6:.1f} at its peak, {after / 1e6:.1f} after 15 s"
    )
    return (
        growth["evenkeel"] <= min(growth["haproxy"], growth["nginx"]) and after - before < (peak - before) / 4
    )


def connections_by_worker(pid: int, port: int) -> list[int]:
    """The established clients that each of the process's epoll sets watches, for those that watch any."""
    rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines()[1:])
    clients = {int(row[9]) for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "01"}
    sets = (path.read_text() for path in Path(f"/proc/{pid}/fdinfo").iterdir() if int(path.name) < 64)
    counts = (
        sum(int(inode, 16) in clients for inode in re.findall(r"^tfd:.* ino:(\w+)", text, re.MULTILINE))
        for text in sets
    )
    return [count for count in counts if count]


def workers(binary: str) -> bool:
    """CPU a request with two workers and with one, and how evenly two share 64 connections."""
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[-2:]))

    def on_two_cores(count: int) -> Setup:
        return lambda scene: ["taskset", "-c", cores, *evenkeel(binary, count)(scene)]

    with rig_for(WORKLOADS["http1"]) as rig:
        costs = rig.measure({"one": on_two_cores(1), "two": on_two_cores(2)}, MINIMUM_ROUNDS)
        shares = []
        with rig.running(on_two_cores(2)) as (scene, pid):
            for _ in range(MINIMUM_ROUNDS):
                with subprocess.Popen(
                    ["wrk", "-t1", "-c64", "-d1m", f"http://127.0.0.1:{scene.port}/"],
                    stdout=subprocess.DEVNULL,
                ) as load:
                    time.sleep(0.6)
                    counts = connections_by_worker(pid, scene.port)
                    load.terminate()
                shares.append(max(counts) / sum(counts))
    growth = ratios(costs["two"], costs["one"])
    print(f"  Two workers / one:          {spread(growth)}")
    print(f"  The busier worker's share:  {spread(shares)}")
    return statistics.median(growth) <= 1.15 and statistics.median(shares) <= 0.6


def worker_sleeps(pid: int) -> int:
    statuses = (path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/status"))
    workers = (text for text in statuses if text.startswith("Name:\tek-worker"))
    return sum(int(re.findall(r"^voluntary_ctxt_switches:\s*(\d+)", text, re.M)[0]) for text in workers)


def wakeups(binary: str) -> bool:
    """How often workers wake for a client that comes alone, with 2 workers and with 32."""
    clients, counts = 2000, []
    with rig_for(replace(WORKLOADS["close"], connections=1)) as rig:
        for count in 2, 32:
            with rig.running(evenkeel(binary, count)) as (scene, pid):
                load = Clients(rig.workload, scene.port)
                before, began = worker_sleeps(pid), time.monotonic()
                for _ in range(clients):
                    load.connect().close()
                busy = worker_sleeps(pid)
                time.sleep(time.monotonic() - began)  # As long again, to count the wake-ups of their timers.
                counts.append((busy - before - (worker_sleeps(pid) - busy)) / clients)
            print(f"  {count:2} workers: {counts[-1]:5.2f} wake-ups a client")
    return counts[1] <= 1.5 * counts[0]


SCENARIOS: list[Callable[[str], bool]] = [choices, connections, backends, workers, wakeups, cluster]


def main() -> int:
    by_name = {scenario.__name__: scenario for scenario in SCENARIOS}
    parser = argparse.ArgumentParser(prog="scripts/bench --growth", description=__doc__)
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--scenario", choices=by_name, action="append", help="default: all")
    options = parser.parse_args()
    exit_on_signals()
    all_hold = True
    for scenario in (by_name[name] for name in options.scenario or by_name):
        print(scenario.__doc__, flush=True)
        holds = scenario(options.evenkeel)
        print(f"  That {'holds' if holds else 'DOES NOT HOLD'}.", flush=True)
        all_hold &= holds
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
