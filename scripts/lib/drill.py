"""Counts the requests that faults and restarts harm behind each proxy. Fails if Evenkeel is over a limit."""

import argparse
import resource
import sys
from pathlib import Path

import drill_faults
import drill_grey
import drill_restarts
from drill_grey_scenes import SCENES as GREY_SCENES
from drill_load import Overloaded
from drill_proxies import DidNotStart
from drill_servers import SERVERS

PARTS = {"faults": drill_faults.run, "restarts": drill_restarts.run, "grey": drill_grey.run}
DEFAULTS = {"faults": drill_faults.DEFAULTS, "grey": drill_grey.DEFAULTS}
FAULTS = {"faults": [fault.name for fault in drill_faults.FAULTS], "grey": list(GREY_SCENES)}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def describe_defaults(option: str) -> str:
    return "default: " + ", ".join(f"{values[option]} in {part}" for part, values in DEFAULTS.items())


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/drill", description=__doc__)
    parser.add_argument("--evenkeel", required=True, metavar="PATH", help="default: build/evenkeel")
    parser.add_argument("--part", choices=PARTS, help="default: all, or those that other options name")
    parser.add_argument("--runs", type=positive, default=3, help="of which the median counts (default: 3)")
    parser.add_argument("--alone", action="store_true", help="leave the other proxies out")

    faults = parser.add_argument_group("faults and grey: sick backends")
    faults.add_argument(
        "--fault", choices=FAULTS["faults"] + FAULTS["grey"], action="append", metavar="NAME",
        help="".join(f"in {part}: {', '.join(names)}; " for part, names in FAULTS.items()) + "default: all",
    )
    faults.add_argument("--seconds", type=positive, default=20, help="of the fault (default: 20)")
    faults.add_argument("--rate", type=positive, help=f"requests a second ({describe_defaults('rate')})")
    faults.add_argument("--backends", type=positive, help=describe_defaults("backends"))

    grey = parser.add_argument_group("grey: subtler faults, and backends of finite capacity")
    grey.add_argument(
        "--service", type=positive, default=40, metavar="MS",
        help="the median service time, with which deadlines, pauses and reports scale (default: 40)",
    )
    grey.add_argument("--workers", type=positive, default=8, help="of each backend (default: 8)")
    grey.add_argument("--calm", type=positive, default=8, help="seconds before the fault (default: 8)")
    grey.add_argument("--parallel", type=positive, default=7, help="runs at once (default: 7)")
    grey.add_argument(
        "--logs", type=Path, metavar="FOLDER", help="keep each run's log, with its harm second by second"
    )

    restarts = parser.add_argument_group("restarts: an ordinary day with real servers")
    restarts.add_argument("--scene", choices=drill_restarts.SCENES, action="append", help="default: all")
    restarts.add_argument("--server", choices=SERVERS, action="append", help="default: all")

    arguments = parser.parse_args()
    if arguments.backends == 1:
        parser.error("there must be at least two backends")
    if arguments.logs:
        try:
            arguments.logs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(str(error))
    return arguments


def arguments_of(part: str, arguments: argparse.Namespace) -> argparse.Namespace:
    """With the part's own defaults, and only its own faults."""
    given: dict[str, object] = vars(arguments)
    defaults = {option: value for option, value in DEFAULTS.get(part, {}).items() if given[option] is None}
    faults = [name for name in arguments.fault or [] if name in FAULTS.get(part, [])]
    return argparse.Namespace(**(given | defaults | {"fault": faults}))


def main() -> int:
    arguments = parse_arguments()
    _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    own = {part: arguments_of(part, arguments) for part in PARTS}
    is_named = {part: own[part].fault for part in FAULTS}
    is_named["restarts"] = arguments.scene or arguments.server
    parts = [part for part in PARTS if part == arguments.part or is_named[part]] or list(PARTS)
    failures = [failure for part in parts for failure in PARTS[part](own[part])]
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Overloaded as error:
        sys.exit(f"{error} Free the cores, or try --alone, or a lower --rate or --parallel.")
    except DidNotStart as error:
        sys.exit(str(error))
