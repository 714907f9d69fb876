"""Counts the requests that faults and restarts harm behind each proxy. Fails if Evenkeel is over a limit."""

import argparse
import resource
import sys

import drill_faults
import drill_restarts
from drill_load import Overloaded
from drill_servers import SERVERS

PARTS = {"faults": drill_faults.run, "restarts": drill_restarts.run}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/drill", description=__doc__)
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--part", choices=PARTS, help="default: both, or the one that other options name")
    parser.add_argument("--runs", type=int, default=3, help="of which the median counts (default: 3)")
    parser.add_argument("--alone", action="store_true", help="leave the other proxies out")

    faults = parser.add_argument_group("faults: one sick backend")
    faults.add_argument(
        "--fault", choices=[fault.name for fault in drill_faults.FAULTS], action="append", help="default: all"
    )
    faults.add_argument("--seconds", type=int, default=20, help="for which the fault lasts (default: 20)")
    faults.add_argument("--rate", type=int, default=200, help="requests a second (default: 200)")
    faults.add_argument("--backends", type=int, default=3, help="default: 3")

    restarts = parser.add_argument_group("restarts: an ordinary day with real servers")
    restarts.add_argument("--scene", choices=drill_restarts.SCENES, action="append", help="default: all")
    restarts.add_argument("--server", choices=SERVERS, action="append", help="default: all")

    arguments = parser.parse_args()
    if min(arguments.runs, arguments.seconds, arguments.rate) < 1 or arguments.backends < 2:
        parser.error("there must be at least one run, second and request a second, and two backends")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    is_named = {"faults": arguments.fault, "restarts": arguments.scene or arguments.server}
    parts = [part for part in PARTS if part == arguments.part or is_named[part]] or list(PARTS)
    failures = [failure for part in parts for failure in PARTS[part](arguments)]
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Overloaded as error:
        sys.exit(f"{error} Free the cores, or try --alone or a lower --rate.")
