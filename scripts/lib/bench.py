"""Compares Evenkeel's costs with HAProxy's and nginx's, and fails if it misses a target."""

import argparse
import statistics
import sys

from bench_proxies import Setup, evenkeel, haproxy, nginx
from bench_rig import MINIMUM_ROUNDS, Rig, exit_on_signals, ratios, rig_for, spread
from bench_workloads import WORKLOADS


def compare(rig: Rig, ours: Setup, rounds: int) -> bool:
    """Prints the figures, and returns whether Evenkeel meets the workload's target."""
    # HAProxy cannot write a log file by itself, or relay UDP, and its gzip has no levels.
    is_nginx_alone = rig.workload.logs or rig.workload.compresses or rig.workload.protocol == "udp"
    peers: dict[str, Setup] = {"nginx": nginx} if is_nginx_alone else {"haproxy": haproxy, "nginx": nginx}
    costs = rig.measure({"evenkeel": ours, **peers}, rounds)
    for name, values in costs.items():
        print(f"  {name:20}{spread(values)} {rig.workload.unit}")
    against = {name: ratios(costs[name], costs["evenkeel"]) for name in peers}
    for name, values in against.items():
        print(f"  {name + ' / evenkeel':20}{spread(values)}")
    # A percentile is so noisy that it need only be level within the spread.
    reached = min(
        statistics.quantiles(values)[2 if rig.workload.load == "paced" else 1] for values in against.values()
    )
    is_met = reached >= rig.workload.target
    print(f"  The target of {rig.workload.target:.2f} is {'met' if is_met else 'MISSED'}.")
    return is_met


def print_system_calls(rig: Rig, ours: Setup) -> None:
    calls = rig.system_calls(ours)
    total = calls.pop("total")
    common = ", ".join(f"{name} {share:.2f}" for name, share in calls.items() if share >= 0.05)
    print(f"  {'system calls':20}{total:8.2f} a request ({common})")


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description=__doc__, epilog="See also: scripts/bench --growth --help"
    )
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--rounds", type=int, default=MINIMUM_ROUNDS, help="default and least: %(default)s")
    parser.add_argument("--seconds", type=int, default=1, help="for each proxy in a round; default: 1")
    parser.add_argument("--workload", choices=WORKLOADS, action="append", help="default: all")
    parser.add_argument("--calls", action="store_true", help="also count Evenkeel's system calls")
    options = parser.parse_args()
    if options.rounds < MINIMUM_ROUNDS or options.seconds < 1:
        parser.error(f"it takes at least {MINIMUM_ROUNDS} rounds of at least 1 second")
    exit_on_signals()
    all_are_met = True
    for workload in (WORKLOADS[name] for name in options.workload or WORKLOADS):
        print(f"{workload.title}: median (range) of {options.rounds} rounds", flush=True)
        with rig_for(workload, options.seconds) as rig:
            all_are_met &= compare(rig, evenkeel(options.evenkeel), options.rounds)
            if options.calls and workload.load not in ("paced", "idle"):
                print_system_calls(rig, evenkeel(options.evenkeel))
    return 0 if all_are_met else 1


if __name__ == "__main__":
    sys.exit(main())
