"""The drill's third part: counts the requests that grey failures harm, with backends of finite capacity."""

import argparse
import statistics
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from functools import partial
from itertools import islice
from pathlib import Path

import drill_proxies
from drill_grey_scenes import SCENES, Fault, Load, Scene
from drill_grey_trial import Outcome, run_once
from drill_proxies import PEERS, DidNotStart, Setup, Tuning
from drill_table import print_head, print_row
from local import free_port

DEFAULTS = {"rate": 300, "backends": 6}


def peer_setup(name: str, scene: Scene, load: Load) -> Setup:
    stretch = scene.fault.stretch(load)
    # Longer than a report, and short enough to expire before the client gives up.
    timeout_ms = round(1500 * stretch)
    tuning = Tuning(
        round_robin=scene.round_robin,
        timeout_ms=timeout_ms,
        caddy_timeout_ms=timeout_ms,
        caddy_slow_ms=round(1000 * scene.fault.allowed(load)),
        # With every backend out, each request polls this often, at the cost of the runs beside it.
        caddy_retry_ms=50,
    )
    return partial(PEERS[name], tuning)


def evenkeel_setup(binary: str, scene: Scene) -> Setup:
    balance = 'balance = "round_robin"' if scene.round_robin else ""
    settings = "\n".join([balance, scene.settings, drill_proxies.DEFAULT_PROBES])
    return partial(drill_proxies.evenkeel, binary, settings)


def in_parallel(pool: Executor, width: int, trials: list[Callable[[], Outcome]]) -> Iterator[Future[Outcome]]:
    """Yields them in order. None is queued in the pool, where it would still run after an interruption."""
    waiting = iter(trials)
    started: list[Future[Outcome]] = []
    busy: set[Future[Outcome]] = set()
    for index in range(len(trials)):
        while index == len(started) or started[index] in busy:
            for trial in islice(waiting, width - len(busy)):
                started.append(pool.submit(trial))
                busy.add(started[-1])
            busy = wait(busy, return_when=FIRST_COMPLETED).not_done
        yield started[index]


def run(arguments: argparse.Namespace) -> list[str]:
    """Prints the table, and returns the rows in which Evenkeel is over its limit."""
    load = Load(
        arguments.backends, arguments.workers, arguments.service / 1000,
        arguments.rate, arguments.calm, arguments.seconds,
    )
    scenes = {name: scene for name, scene in SCENES.items() if not arguments.fault or name in arguments.fault}
    peers = [] if arguments.alone else list(PEERS)

    # Rows that differ only in Evenkeel's settings share the peers' runs.
    setups: dict[str, dict[str, Setup]] = {}
    seen = set()
    for name, scene in scenes.items():
        is_new = (scene.fault, scene.round_robin) not in seen
        seen.add((scene.fault, scene.round_robin))
        setups[name] = {peer: peer_setup(peer, scene, load) for peer in peers if is_new}
        setups[name]["Evenkeel"] = evenkeel_setup(arguments.evenkeel, scene)
    trials: list[Callable[[], Outcome]] = [
        partial(run_once, setup, scene.fault, load, free_port())
        for name, scene in scenes.items() for setup in setups[name].values() for _ in range(arguments.runs)
    ]

    print(f"\nHarmed, of about {load.rate * load.seconds:,} requests\n")
    print_head("Fault", *peers, "Evenkeel", "At most")
    rows: dict[tuple[Fault, bool], dict[str, list[Outcome]]] = {}
    failures = []
    with ProcessPoolExecutor(min(arguments.parallel, len(trials))) as pool:
        finished = in_parallel(pool, arguments.parallel, trials)
        for name, scene in scenes.items():
            row = rows.setdefault((scene.fault, scene.round_robin), {})
            for proxy in setups[name]:
                runs = list(islice(finished, arguments.runs))
                try:
                    row[proxy] = [each.result() for each in runs]
                except DidNotStart as error:  # An older Evenkeel lacks some keys, but can play the rest.
                    row[proxy] = []
                    failures.append(f"{scene.title}: {error}")
            if arguments.logs:
                keep_logs(arguments.logs, name, row)
            failures += report(scene, load, row)
    return failures


def keep_logs(folder: Path, name: str, row: dict[str, list[Outcome]]) -> None:
    for proxy, runs in row.items():
        for number, outcome in enumerate(runs, 1):
            (folder / f"{name}-{proxy.lower()}-{number}.log").write_text(outcome.account)


def report(scene: Scene, load: Load, row: dict[str, list[Outcome]]) -> list[str]:
    """Prints the row, and returns a complaint if Evenkeel is over its limit."""
    harmed = {proxy: [outcome.harmed for outcome in runs] for proxy, runs in row.items() if runs}
    noise = {proxy: [outcome.noise for outcome in runs] for proxy, runs in row.items() if runs}
    stalled = max((outcome.stalled_share for runs in row.values() for outcome in runs), default=0)
    medians = {proxy: statistics.median_high(counts) for proxy, counts in harmed.items()}
    limit = scene.limit_for(load)
    cells = [medians.get(proxy, "did not start") for proxy in row]
    print_row(scene.title, *cells, "" if limit is None else limit)
    print(f"  Each run: {harmed}", file=sys.stderr)
    print(f"  Harmed late in the calm: {noise}. Stalled for at most {stalled:.1%}", file=sys.stderr)
    if limit is not None and medians.get("Evenkeel", 0) > limit:
        return [f"{scene.title}: {medians['Evenkeel']} harmed, and the limit is {limit}"]
    return []
