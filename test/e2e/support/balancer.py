import contextlib
import ctypes
import json
import os
import re
import signal
import subprocess
from pathlib import Path

from .backend import Backend
from .ports import free_port
from .waiting import PATIENCE, wait_until
from .wire import Wire

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000  # __WALL


def _ptrace(operation, thread):
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.ptrace(ctypes.c_long(operation), ctypes.c_long(thread), None, None) != 0:
        raise OSError(ctypes.get_errno(), "ptrace failed")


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
                 health_check=None, passive=None, arguments=None, **upstream):
        self.program, self.directory, self.backends = program, directory, list(backends)
        self.port, self.admin_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.listeners = [{"name": "web", "listen": f"127.0.0.1:{self.port}", **(listener or {})}]
        self.server = {"workers": 1, **(server or {})}
        self.log_settings, self.health_check, self.passive = log or {}, health_check, passive
        self.upstream = upstream
        self.config_file = directory / "evenkeel.toml"
        self.process = None
        self._arguments = arguments(self) if arguments else ["-c", self.config_file]
        self._clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        # Requests that the test left unanswered would hold up the exit.
        for backend in self.backends:
            if isinstance(backend, Backend):
                backend.stop()
        if not self.process:
            return
        try:
            if "shutting down" not in self.log:
                self.process.terminate()
            status = self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            print(self.log)
        assert status == 0, self.log
        assert not re.search("Sanitizer|runtime error:", self.log), self.log

    def write_config(self):
        addresses = [_entry(backend) for backend in self.backends]
        self.config_file.write_text("".join([
            _table("[server]", self.server),
            _table("[admin]", {"listen": f"127.0.0.1:{self.admin_port}"}),
            _table("[log]", self.log_settings),
            *(_table("[[listener]]", {"upstream": "app", **listener}) for listener in self.listeners),
            _table("[[upstream]]", {"name": "app", "backends": addresses, **self.upstream}),
            _table("[upstream.health_check]", self.health_check),
            _table("[upstream.passive]", self.passive),
        ]))

    def start(self):
        self.write_config()
        with open(self.directory / "stderr.log", "wb") as output:
            self.process = subprocess.Popen([self.program, *self._arguments], stdout=output, stderr=output)
        wait_until(lambda: "is ready" in self.log or self.process.poll() is not None, "the start")
        assert self.process.poll() is None, self.log

    def reload(self, write=True):
        """Returns whether the reload succeeded."""
        def results():
            return re.findall("reload (succeeded|failed)", self.log)

        before = len(results())
        if write:
            self.write_config()
        self.process.send_signal(signal.SIGHUP)
        return wait_until(lambda: results()[before:], "the reload") == ["succeeded"]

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

    def ask(self, *args, **options):
        with Wire.connect(self.port) as client:
            return client.ask(*args, **options)

    def responders(self, requests=20):
        by_name = {backend.name.encode(): backend for backend in self.backends}
        return {by_name.get(self.ask().body) for _ in range(requests)}

    def admin(self, target):
        with Wire.connect(self.admin_port) as client:
            client.send(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            return client.read_message()

    def api(self, route):
        reply = self.admin(f"/api/v1/{route}")
        assert reply.status == 200, reply
        return json.loads(reply.body)

    def describe(self, backend):
        return self.api(f"backends/app@{backend.address}")

    def metric(self, name, **labels):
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

    def wait_until_up(self, backend):
        self.wait_for_metric("backend_healthy", 1, backend=backend.address)

    def ask_until_ejected(self, backend):
        wait_until(
            lambda: self.ask() and self.describe(backend)["circuit"] == "open", f"{backend} to be ejected"
        )

    def threads(self):
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return {(task / "comm").read_text().strip(): int(task.name) for task in tasks}

    def resident_bytes(self):
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE")

    @contextlib.contextmanager
    def frozen(self, thread_name):
        """Stops one thread while the others run on."""
        thread = self.threads()[thread_name]
        _ptrace(PTRACE_SEIZE, thread)
        _ptrace(PTRACE_INTERRUPT, thread)
        os.waitpid(thread, WAIT_FOR_THREADS)
        try:
            yield
        finally:
            _ptrace(PTRACE_DETACH, thread)
