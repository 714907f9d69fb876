"""Runs a binary through the steps that record a release's samples and that check this tree against them.

Samples hold ports and paths, and the config hash covers both. So each step runs in a network namespace with
fixed ports, and reaches its temporary folder by a path that is the same on every machine.
"""

import contextlib
import functools
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

from .backend import Backend
from .certificates import Authority
from .namespace import succeeds_in_a_namespace
from .nats import Creds
from .ports import is_listening
from .servers import Nats, run
from .waiting import PATIENCE, wait_until
from .wire import Wire

SAMPLES = Path(__file__).parents[1] / "samples/release"
HERE = Path("/proc/self/cwd")
TOKEN = "not-a-secret"
GOOD, DOWN, EJECTED, DISABLED = IDS = [f"app@127.0.0.1:{port}" for port in range(9001, 9005)]

CLUSTER = '[cluster]\nnats = "{}"\nnode = "{}"\nheartbeat = "500ms"\n'
# Its TCP probe passes the backend that the scenario's HTTP probe fails.
PEER = """
admin.listen = "off"
listener = [{ listen = "127.0.0.1:8081", upstream = "app" }]
upstream = [{ name = "app", backends = "127.0.0.1:9002", health_check = { type = "tcp", interval = "50ms" } }]
"""


def _write_named_files():
    ca = Authority(HERE)
    site = ca.issue()
    for source, name in (ca.cert, "ca.crt"), (site.cert, "site.crt"), (site.key, "site.key"):
        os.rename(source, name)
    Creds(HERE)
    Path("token").write_text(TOKEN)
    Path("hosts").write_text("127.0.0.1 twice.test\n127.0.0.2 twice.test\n")
    run("mount", "--bind", "hosts", "/etc/hosts")


def _isolated(step):
    """Runs `step(cleanup, ...)` in a new namespace and folder. Its result comes back through JSON."""
    @functools.wraps(step)
    def call(*arguments):
        def inside():
            os.chdir(folder)
            _write_named_files()
            with contextlib.ExitStack() as cleanup:
                Path("result").write_text(json.dumps(step(cleanup, *arguments)))

        with tempfile.TemporaryDirectory(prefix="ek-") as folder:
            assert succeeds_in_a_namespace(inside), "the cause is in the captured output"
            return json.loads(Path(folder, "result").read_text())
    return call


class _Daemon:
    """Unlike `Balancer`, takes a config as text and does not hold responses to this tree's openapi.yaml."""

    def __init__(self, program, config, name="evenkeel", admin_port=9901, **options):
        self.link, self.config_file, self.log_file = (HERE / (name + end) for end in ("", ".toml", ".out"))
        self.admin_port, self.expected_status = admin_port, 0
        self.link.symlink_to(program)
        self.config_file.write_text(config)
        with open(self.log_file, "w") as log:
            self.process = subprocess.Popen([self.link, "-c", self.config_file], stderr=log, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            assert self.process.wait(PATIENCE) == self.expected_status
        finally:
            self.process.kill()
            print(self.log_file.read_text())

    def crash(self):
        self.process.kill()
        self.expected_status = self.process.wait(PATIENCE)

    def request(self, method, target, body=None):
        wait_until(lambda: is_listening(self.admin_port) or self.process.poll(), "the admin listener")
        data = "" if body is None else json.dumps(body)
        head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {len(data)}"
        with Wire.connect(self.admin_port) as client:
            return client.send(f"{method} {target} HTTP/1.1\r\n{head}\r\n\r\n{data}".encode()).read_message()

    def api(self, route, method="GET", body=None):
        reply = self.request(method, f"/api/v1/{route}", body)
        assert reply.status == 200, reply
        return json.loads(reply.body)

    def api_once(self, route, condition):
        """The first answer that meets the condition."""
        return wait_until(lambda: condition(answer := self.api(route)) and answer, route)

    def hand_over(self):
        """The JSON of an upgrade, copied by a new process that then gives up."""
        self.link.unlink()
        self.link.write_text('#!/bin/sh\ncat "/proc/self/fd/${EVENKEEL_HANDOVER#*,}" > handover.json\n')
        self.link.chmod(0o755)
        self.process.send_signal(signal.SIGUSR2)
        wait_until(lambda: "upgrade failed" in self.log_file.read_text(), "the hand-over")
        return json.loads(Path("handover.json").read_text())

    def state(self):
        """What the API shows of all that is handed over or stored."""
        return {
            "backends": {id: self.api(f"backends/{id}") for id in IDS},
            "history": {id: self.api(f"backends/{id}/history") for id in IDS},
            "events": self.api("events"),
            "overrides": self.api("config")["overrides"],
            "kill_switch": self.api("kill_switch"),
        }


def _scenario():
    return (SAMPLES / "scenario.toml").read_text()


def _start_servers(cleanup):
    backends = [cleanup.enter_context(Backend(id, port=int(id.rpartition(":")[2]))) for id in IDS]
    webhook = cleanup.enter_context(Backend("webhook", port=9100))
    webhook.status = lambda post: 200 if json.loads(post.body)["seq"] == 1 else 503
    return backends, webhook


def _hold_probes(backends):
    for backend in backends:
        backend.probe_script = []


def _play_scenario(cleanup, program, more_config=""):
    """Leaves a balancer with some of every kind of state, which no longer changes."""
    backends, webhook = _start_servers(cleanup)
    good, down, ejected, _ = backends
    lb = cleanup.enter_context(_Daemon(program, _scenario() + more_config))
    lb.api("upstreams/app/health_check", "PUT", {"unhealthy_threshold": 2, "headers": {"X-Probe": "1"}})
    for id in IDS:
        lb.api_once(f"backends/{id}", lambda backend: backend["probes_passed_in_a_row"] >= 4)
    down.answer_probes(503)
    lb.api_once(f"backends/{DOWN}", lambda backend: backend["score"] == 0)

    def is_ejected_by_one_more_request():
        with Wire.connect(8080) as client:
            client.ask()
        return lb.api(f"backends/{EJECTED}")["circuit"] == "open"

    ejected.status = 500
    wait_until(is_ejected_by_one_more_request, "the ejection")
    wait_until(lambda: len(webhook.requests) > 1, "the webhook to take one event and refuse the next")
    for id, state in (GOOD, "disabled"), (GOOD, "ready"), (DOWN, "draining"), (DISABLED, "disabled"):
        lb.api(f"backends/{id}/state", "PUT", {"state": state})
    lb.api_once(f"backends/{GOOD}", lambda backend: backend["eligible"])
    _hold_probes(backends)
    wait_until(lambda: all(each.is_holding_a_probe for each in (good, down, ejected)), "probes to stop")
    lb.api(f"backends/{GOOD}/weight", "PUT", {"weight": 5})
    lb.api("kill_switch", "PUT", {"active": True})
    lb.process.send_signal(signal.SIGRTMIN)
    lb.api_once("kill_switch", lambda switch: len(switch["sources"]) == 2)
    return lb


def _fields(value, path=""):
    """The path and type of each field."""
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in _fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path} array", *(field for item in value for field in _fields(item, f"{path}[]"))}
    names = {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}
    return {f"{path} {names[type(value)]}"}


def _series(text):
    lines = [line if line.startswith("#") else line.rpartition(" ")[0] for line in text.splitlines()]
    return sorted(re.sub(r'version=".*?"', 'version=""', line) for line in lines if "# HELP" not in line)


@_isolated
def read_config(cleanup, program, text):
    """What `check --print` writes, after a comment with the hash that the running balancer reports."""
    Path("evenkeel.toml").write_text(text)
    printed = run(program, "check", "--print", "-c", HERE / "evenkeel.toml").decode()
    admin_port = int(tomllib.loads(printed)["admin"]["listen"].rpartition(":")[2])
    lb = cleanup.enter_context(_Daemon(program, text, admin_port=admin_port))
    return f"# hash {lb.api('config')['hash']}\n{printed}"


@_isolated
def survey_admin(cleanup, program):
    """The fields of every route but the overview, whose form may change, and the metric series."""
    (HERE / "nats").mkdir()
    nats = cleanup.enter_context(Nats(HERE / "nats"))
    lb = _play_scenario(cleanup, program, CLUSTER.format(nats.address, "a"))
    peer = cleanup.enter_context(_Daemon(program, PEER + CLUSTER.format(nats.address, "b"), name="peer"))
    routes = {"GET /api/v1/cluster": lb.api_once("cluster", lambda cluster: cluster["disputed"])}
    metrics = wait_until(lambda: b'node="b"' in (text := lb.request("GET", "/metrics").body) and text, "b")
    peer.crash()
    routes["GET /api/v1/cluster, after a crash"] = lb.api_once("cluster", lambda cluster: cluster["silent"])

    def ask(method, target, body=None):
        reply = lb.request(method, target if target.startswith("/") else f"/api/v1/{target}", body)
        routes[f"{method} {target} {reply.status}"] = json.loads(reply.body)

    for target in (
        "/health", "/ready", "/gateway/api/health", "health", "upstreams", "upstreams/app", "events",
        "pools/app/status", f"backends/{EJECTED}", f"members/{EJECTED}/status", f"backends/{DOWN}/history",
        "config", "kill_switch", "backends/named@twice.test:9005", "backends/missing",
    ):
        ask("GET", target)
    ask("PUT", "kill_switch", {"active": True})
    ask("PUT", "backends/named@twice.test:9005/state", {"state": "draining"})
    for target, key in (f"backends/{GOOD}/weight", "weight"), ("upstreams/app/health_check", "history"):
        ask("PUT", target, {key: 2})
        ask("DELETE", target)
    for line in "tls.insecure_skip_verify = true", "unknown_key = 1":  # A warning, and an error.
        lb.config_file.write_text(_scenario() + f'[[upstream]]\nname = "new"\nbackends = "a:1"\n{line}')
        ask("POST", "reload")
    return {route: sorted(_fields(answer)) for route, answer in routes.items()}, _series(metrics.decode())


@_isolated
def save_state(cleanup, program):
    """What the API shows at the end of the scenario, the hand-over, and the state file as SQL."""
    lb = _play_scenario(cleanup, program)
    state, handover = lb.state(), lb.hand_over()
    lb.crash()
    with contextlib.closing(sqlite3.connect("state.db")) as database:
        pragmas = [
            f"PRAGMA {name} = {database.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("journal_mode", "application_id", "user_version")
        ]
        return state, handover, "\n".join([*pragmas, *database.iterdump(), ""])


@_isolated
def open_state_file(cleanup, program, sql):
    """What the API shows after a start from that file."""
    with contextlib.closing(sqlite3.connect("state.db")) as database:
        # An ejection runs down from the time of writing, and would long be over.
        database.executescript(f"{sql} UPDATE records SET written_ms = {time.time_ns() // 1_000_000};")
    _hold_probes(_start_servers(cleanup)[0])
    return cleanup.enter_context(_Daemon(program, _scenario())).state()


@_isolated
def take_over(cleanup, program, handover):
    """Plays the old process of an upgrade.

    Returns what the new one's API shows, the first event that it posts, and what it hands over in its turn.
    """
    backends, webhook = _start_servers(cleanup)
    _hold_probes(backends)
    listeners = [socket.create_server((each["host"], each["port"])) for each in handover["sockets"]]
    for listener in listeners:
        listener.setblocking(False)
    sockets = [{**each, "fd": listener.fileno()} for each, listener in zip(handover["sockets"], listeners)]
    Path("inherited.json").write_text(json.dumps({**handover, "sockets": sockets}))
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs, open("inherited.json") as file:
        lb = cleanup.enter_context(_Daemon(
            program, _scenario(), pass_fds=[each.fileno() for each in (theirs, file, *listeners)],
            env={**os.environ, "EVENKEEL_HANDOVER": f"{theirs.fileno()},{file.fileno()}"},
        ))
    ours.settimeout(PATIENCE)
    assert (message := ours.recv(1000)) == b"ready ", message
    posted = json.loads(wait_until(lambda: webhook.requests, "the event that the webhook is owed")[0].body)
    return lb.state(), posted, lb.hand_over()
