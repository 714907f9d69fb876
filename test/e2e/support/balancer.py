import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path

from . import openapi
from .backend import Backend
from .ports import free_port
from .processes import Descendant, frozen, listens, state_of
from .waiting import PATIENCE, wait_until
from .wire import Wire


def line(backend, change):
    """The start of a log line about a change of health."""
    return f"[health] upstream=app backend={backend.address} {change}"


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _entry(backend):
    address = getattr(backend, "address", backend)
    return {"address": address, **backend.settings} if getattr(backend, "settings", None) else address


def _table(heading, keys):
    if keys is None:
        return ""
    return heading + "\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


class Balancer:
    """A process with one upstream, "app". The attributes are its config: change them, then `reload`.

    Further keywords are keys of the upstream. There is one worker unless `server` says otherwise, so that
    all clients share one pool of backend connections. `arguments(balancer)` replaces the config file.
    """

    def __init__(self, program, directory, backends, listener=None, server=None, log=None,
                 health_check=None, passive=None, admin=None, watchdog=None, kill_switch=None, arguments=None,
                 wrapper=(), other_upstreams=(), dns=None, webhooks=(), cluster=None, acme=None,
                 **upstream):
        self.program, self.directory, self.backends = program, directory, list(backends)
        self.port, self.admin_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.listeners = [{"name": "web", "listen": f"127.0.0.1:{self.port}", **(listener or {})}]
        self.server = {"workers": 1, **(server or {})}
        self.log_settings, self.health_check, self.passive = log or {}, health_check, passive
        self.admin_settings, self.watchdog, self.kill_switch = admin or {}, watchdog, kill_switch
        self.upstream, self.other_upstreams = upstream, list(other_upstreams)
        self.webhooks, self.cluster, self.acme = list(webhooks), cluster, acme
        # By default a closed port, so that no name is ever asked of a real server.
        self.dns = dns or {"servers": ["127.0.0.1:1"]}
        self.expected_status = 0
        self.config_file = directory / "evenkeel.toml"
        self.process = None
        self._command = [*wrapper, program, *(arguments(self) if arguments else ["-c", self.config_file])]
        self._clients, self._predecessors = [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close_clients()
        # Requests that the test left unanswered would hold up the exit.
        for backend in self.backends:
            if isinstance(backend, Backend):
                backend.stop()
        if not self.process:
            return
        processes = [*self._predecessors, self.process]
        try:
            if "shutting down" not in self.log[self._log_start:]:
                self.process.terminate()
            statuses = [process.wait(PATIENCE) for process in processes]
        finally:
            for process in processes:
                process.kill()
            print(self.log)
        # An old process fails if it sees its successor fail.
        assert sum(statuses[:-1]) <= self.log.count("nothing accepts clients now"), self.log
        assert statuses[-1] == self.expected_status and set(statuses[:-1]) <= {0, 1}, self.log
        assert not re.search("Sanitizer|runtime error:", self.log), self.log

    def write_config(self):
        addresses = [_entry(backend) for backend in self.backends]
        self.config_file.write_text("".join([
            _table("[server]", self.server),
            _table("[admin]", {"listen": f"127.0.0.1:{self.admin_port}", **self.admin_settings}),
            _table("[health_watchdog]", self.watchdog),
            _table("[kill_switch]", self.kill_switch),
            _table("[dns]", self.dns),
            _table("[log]", self.log_settings),
            _table("[cluster]", self.cluster),
            _table("[acme]", self.acme),
            *(_table("[[webhook]]", webhook) for webhook in self.webhooks),
            *(_table("[[listener]]", {"upstream": "app", **listener}) for listener in self.listeners),
            _table("[[upstream]]", {"name": "app", "backends": addresses, **self.upstream}),
            _table("[upstream.health_check]", self.health_check),
            _table("[upstream.passive]", self.passive),
            *(_table("[[upstream]]", upstream) for upstream in self.other_upstreams),
        ]))

    def start(self):
        self.write_config()
        self._log_start = len(self.log)
        if self.process:
            self.expected_status = 0  # That was the crashed one's.
        with open(self.directory / "stderr.log", "ab") as output:
            self.process = subprocess.Popen(self._command, stdout=output, stderr=output)
        ready = f"is ready: pid={self.process.pid} "
        wait_until(lambda: ready in self.log or self.process.poll() is not None, "the start")
        assert self.process.poll() is None, self.log

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0

    def crash(self):
        self.process.kill()
        self.expected_status = self.process.wait(PATIENCE)

    def old_pids(self):
        return [process["pid"] for process in self.api("old_processes")]

    def command(self, *words):
        line = [self.program, "-c", self.config_file, *words]
        return subprocess.run(line, capture_output=True, text=True, timeout=60)

    def reload(self, write=True):
        """Returns whether the reload succeeded."""
        def results():
            return re.findall("reload (succeeded|failed)", self.log)

        before = len(results())
        if write:
            self.write_config()
        self.process.send_signal(signal.SIGHUP)
        return wait_until(lambda: results()[before:], "the reload") == ["succeeded"]

    def upgrade(self, meanwhile=lambda: None, ask=None):
        """Returns whether the upgrade succeeded, after which `process` is the new one."""
        def results():
            return re.findall(r"upgrade (?:failed|succeeded: pid=(\d+))", self.log)

        before = len(results())
        self.write_config()
        ask() if ask else self.process.send_signal(signal.SIGUSR2)
        self.wait_for_log("upgrading to", before + 1)
        meanwhile()
        pid, = wait_until(lambda: results()[before:], "the upgrade")
        if pid:
            old_pid = self.process.pid
            self._predecessors.append(self.process)
            self.process = Descendant(int(pid))
            self.wait_for_log(f"is ready: pid={pid} ")
            wait_until(lambda: not listens(old_pid), "the old process to stop accepting")
        return bool(pid)

    def begin_shutdown(self, signal_number=signal.SIGTERM):
        self.process.send_signal(signal_number)
        self.wait_for_log("shutting down")

    @property
    def log(self):
        return "".join(path.read_text(errors="replace") for path in sorted(self.directory.glob("*.log")))

    def wait_for_log(self, text, times=1):
        wait_until(lambda: self.log.count(text) >= times, f"{text!r} in the log")

    def connect(self, port=None):
        self._clients.append(Wire.connect(port or self.port))
        return self._clients[-1]

    def close_clients(self):
        for client in self._clients:
            client.close()

    def ask(self, *args, **options):
        with Wire.connect(self.port) as client:
            return client.ask(*args, **options)

    def responders(self, requests=20):
        by_name = {backend.name.encode(): backend for backend in self.backends}
        return {by_name.get(self.ask().body) for _ in range(requests)}

    def admin(self, target, method="GET", body="", headers=(), host="localhost"):
        head = [f"{method} {target} HTTP/1.1", f"Host: {host}", f"Content-Length: {len(body)}", *headers]
        with Wire.connect(self.admin_port) as client:
            client.send("\r\n".join([*head, "", body]).encode())
            if method == "HEAD":
                return client.read_head()
            reply = client.read_message()
        openapi.check(method, target, reply)
        return reply

    def api(self, route):
        reply = self.admin(f"/api/v1/{route}")
        assert reply.status == 200, reply
        return json.loads(reply.body)

    def put(self, route, **body):
        reply = self.admin(f"/api/v1/{route}", "PUT", json.dumps(body))
        assert reply.status == 200, reply.body
        return json.loads(reply.body)

    def set_state(self, backend, state):
        return self.put(f"backends/app@{getattr(backend, 'address', backend)}/state", state=state)

    def describe(self, backend):
        return self.api(f"backends/app@{backend.address}")

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels, or None if there are none."""
        text = self.admin("/metrics").body.decode()
        series = re.findall(rf"^evenkeel_{name}(\{{.*\}})? (\S+)$", text, re.M)
        wanted = [f'{key}="{value}"' for key, value in labels.items()]
        values = [float(value) for found, value in series if all(label in found for label in wanted)]
        return sum(values) if values else None

    def wait_for_metric(self, name, value, **labels):
        wait_until(lambda: self.metric(name, **labels) == value, f"{name}{labels} to be {value}")

    def wait_for_requests(self, count):
        goal = self.metric("requests_total") + count
        wait_until(lambda: self.metric("requests_total") >= goal, f"{count} more requests")

    def wait_until_down(self, backend):
        self.wait_for_metric("backend_healthy", 0, backend=backend.address)
        self.wait_until_workers_are_told()

    def wait_until_up(self, backend):
        self.wait_for_metric("backend_healthy", 1, backend=backend.address)
        self.wait_until_workers_are_told()

    def ask_until_ejected(self, backend):
        wait_until(
            lambda: self.ask() and self.describe(backend)["circuit"] == "open", f"{backend} to be ejected"
        )
        self.wait_until_workers_are_told()

    def wait_until_workers_are_told(self):
        """A change of health shows in the log and the API at once, and goes to workers as that turn ends."""
        thread = self.threads()["ek-health"]
        wait_until(lambda: state_of(thread) == "S", "the health thread to end its turn")

    def threads(self):
        by_name = {}
        for task in Path(f"/proc/{self.process.pid}/task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # Some come and go.
                by_name.setdefault((task / "comm").read_text().strip(), int(task.name))
        return by_name

    def resident_bytes(self):
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE")

    def frozen(self, thread_name, **options):
        return frozen(self.threads()[thread_name], **options)
