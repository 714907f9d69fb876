"""The growth scenarios that have thousands of probed backends."""

import http.client
import itertools
import json
import re
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL

from bench_proxies import Scene
from bench_rig import Rig, cpu_nanoseconds, pinned, rig_for
from bench_workloads import WORKLOADS
from local import free_port, nginx_command, serving

INTERVAL = 5
LISTED = "targets.json"


def address(number: int) -> str:
    return f"127.0.{number // 250}.{number % 250 + 1}"


def origin_addresses(count: int) -> str:
    return "".join(f"; listen {address(number)}:{{port}}" for number in range(1, count))


@dataclass(frozen=True)
class Balancer:
    scene: Scene
    pid: int
    admin: int

    def ask(self, method: str, target: str, body: str = "") -> str:
        with closing(http.client.HTTPConnection("127.0.0.1", self.admin, timeout=60)) as client:
            client.request(method, target, body)
            reply = client.getresponse()
            if reply.status != 200:
                raise SystemExit(f"{target} answered {reply.status}")
            return reply.read().decode()

    def metrics(self, *names: str) -> list[float]:
        text = self.ask("GET", "/metrics")
        return [
            float(re.findall(rf"^evenkeel_{re.escape(name)}\S* (\S+)$", text, re.MULTILINE)[0])
            for name in names
        ]

    def cpu_milliseconds(self, action: Callable[[], object]) -> float:
        before = cpu_nanoseconds(self.pid)
        action()
        return (cpu_nanoseconds(self.pid) - before) / 1e6


def list_targets(rig: Rig, targets: list[str]) -> None:
    (temporary := rig.folder / "targets.new").write_text(json.dumps([{"targets": targets}]))
    temporary.rename(rig.folder / LISTED)


@contextmanager
def balancer(
    binary: str, rig: Rig, count: int, last_port: int, more: str = "", interval: float = INTERVAL
) -> Iterator[Balancer]:
    """A discovery file has `count` backends at the origin, and one on `last_port`. It has served once."""
    admin = free_port()
    at_origin = [f"{address(number)}:{rig.origin}" for number in range(count)]
    list_targets(rig, at_origin)

    def setup(scene: Scene) -> list[str]:
        config = rig.folder / f"evenkeel-{scene.port}.toml"
        config.write_text(
            f"""
            server.workers = 1
            admin.listen = "127.0.0.1:{admin}"
            log.level = "error"
            {more}
            [[listener]]
            listen = "127.0.0.1:{scene.port}"
            upstream = "app"
            [[upstream]]
            name = "app"
            backends = ["127.0.0.1:{last_port}"]
            discovery = {{ api = true, file = "{rig.folder / LISTED}" }}
            health_check = {{ interval = "{interval}s", healthy_threshold = 1, unhealthy_threshold = 1 }}
        """
        )
        return [binary, "-c", str(config)]

    with rig.running(setup) as (scene, pid):
        started = Balancer(scene, pid, admin)
        started.ask("GET", "/ready")
        yield started


def latencies_during(rig: Rig, lb: Balancer, disturb: Callable[[], object]) -> tuple[float, float]:
    """The 99th percentile and the worst, in ms: the medians of five rounds with one disturbance each."""
    rounds = []
    for _ in range(5):
        timer = threading.Timer(0.3, disturb)
        timer.start()
        rounds.append(rig.latencies(lb.scene.port))
        timer.join()
    return (
        statistics.median(values[len(values) * 99 // 100] for values in rounds) / 1000,
        statistics.median(values[-1] for values in rounds) / 1000,
    )


def measure_fleet(binary: str, rig: Rig, count: int) -> dict[str, float]:
    spare = free_port()
    with balancer(binary, rig, count - 1, spare) as lb:
        figures = {"start, ms of CPU": cpu_nanoseconds(lb.pid) / 1e6}
        time.sleep(INTERVAL)
        (before,), began = lb.metrics("probe_duration_seconds_count"), time.monotonic()
        a_second = figures["probing, ms of CPU a second"] = lb.cpu_milliseconds(
            lambda: time.sleep(4 * INTERVAL)
        ) / (4 * INTERVAL)
        due = count * (time.monotonic() - began) / INTERVAL
        figures["probes made / due"] = (lb.metrics("probe_duration_seconds_count")[0] - before) / due

        def cost(action: Callable[[], object]) -> float:
            began = time.monotonic()
            spent = lb.cpu_milliseconds(lambda: [action() for _ in range(5)])
            return (spent - a_second * (time.monotonic() - began)) / 5

        listed = [f"{address(number)}:{rig.origin}" for number in range(count - 1)]
        left_out = itertools.count(count // 2)
        methods = itertools.cycle(["PUT", "DELETE"])

        def change_file() -> None:
            """One backend goes, and the one that went before comes back."""
            index = next(left_out)
            list_targets(rig, listed[:index] + listed[index + 1:])
            time.sleep(0.5)

        def change_by_api() -> None:
            lb.ask(next(methods), f"/api/v1/backends/app@{address(count - 1)}:{rig.origin}")
            time.sleep(0.1)

        figures["reload, ms of CPU"] = cost(lambda: lb.ask("POST", "/api/v1/reload"))
        figures["scrape, ms of CPU"] = cost(lambda: lb.ask("GET", "/metrics"))
        figures["file change, ms of CPU"] = cost(change_file)
        figures["API change, ms of CPU"] = cost(change_by_api)

        def flap() -> None:
            """An override takes the same way to the workers as a change of health, and comes when asked."""
            for state in "draining", "ready":
                lb.ask(
                    "PUT", f"/api/v1/backends/app@127.0.0.1:{rig.origin}/state", json.dumps({"state": state})
                )
                time.sleep(0.1)

        rig.latencies(lb.scene.port)
        disturbances: dict[str, Callable[[], object]] = {
            "calm": lambda: None,
            "a reload": lambda: lb.ask("POST", "/api/v1/reload"),
            "a flap": flap,
            "file change": change_file,
            "API change": change_by_api,
        }
        for name, disturb in disturbances.items():
            figures[f"{name}: 99th percentile, ms"], figures[f"{name}: worst, ms"] = latencies_during(
                rig, lb, disturb
            )
        peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{lb.pid}/status").read_text())[0]
        return {**figures, "peak resident, MB": int(peak) * 1024 / 1e6}


def backends(binary: str) -> bool:
    """10,000 probed backends beside 1,000."""
    with rig_for(WORKLOADS["latency"], also_listen=origin_addresses(10000)) as rig:
        few, many = (measure_fleet(binary, rig, count) for count in (1000, 10000))
    for name in few:
        print(f"  {name:36}{few[name]:10.2f}{many[name]:10.2f}")
    is_linear = all(many[name] <= 12 * few[name] for name in few if "of CPU" in name)
    is_smooth = all(many[name] <= 2 * many["calm: 99th percentile, ms"] for name in many if "99th" in name)
    return is_linear and is_smooth and many["peak resident, MB"] < 150 and many["probes made / due"] > 0.95


def cluster(binary: str) -> bool:
    """What each of three nodes with 10,000 backends sends to NATS."""
    with rig_for(WORKLOADS["http1"], also_listen=origin_addresses(10000)) as rig, ExitStack() as stack:
        nats, spare = free_port(), free_port()
        server = ["nats-server", "-js", "-sd", str(rig.folder), "-a", "127.0.0.1", "-p", str(nats)]
        stack.enter_context(serving(pinned(rig.load_core, server), nats, DEVNULL))
        fickle = stack.enter_context(serving(nginx_command(rig.folder, spare, "return 200;"), spare))
        lb, *_ = (
            stack.enter_context(
                balancer(
                    binary,
                    rig,
                    9999,
                    spare,
                    f'cluster = {{ nats = "127.0.0.1:{nats}", node = "lb-{number}" }}',
                    10,
                )
            )
            for number in range(3)
        )
        totals = [0.0, 0.0]

        def sent_by(title: str, seconds: float) -> float:
            time.sleep(seconds)
            before = totals[:]
            totals[:] = lb.metrics(
                'cluster_messages_total{direction="out"}', 'cluster_bytes_total{direction="out"}'
            )
            print(f"  {title:42}{totals[0] - before[0]:5.0f} messages, {totals[1] - before[1]:7.0f} bytes")
            return totals[0] - before[0]

        sent_by("The first 10 s:", 10)
        steady = sent_by("20 s in which nothing changes:", 20)
        fickle.terminate()
        sent_by("20 s in which one backend goes down:", 20)
        lb.ask("PUT", f"/api/v1/backends/app@127.0.0.1:{spare}/state", '{"state": "draining"}')
        sent_by("20 s in which one is drained:", 20)
    return steady <= 12
