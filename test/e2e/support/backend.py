import contextlib
import queue
import socket
import threading
import time

from .ports import free_port
from .waiting import PATIENCE, wait_until
from .wire import Wire, response


class Backend:
    """Answers with its name, or echoes a request's body. If `manual`, the test calls `accept` instead.

    If it `closes`, it hangs up on everyone at once.
    `status` may be a function of the request. `settings` are keys of its table in a balancer's config.
    """

    def __init__(self, name, manual=False, host="127.0.0.1", unix_path=None, tls=None, closes=False, port=0):
        self.name = name
        self.status = 200
        self.delay = 0
        self.settings = {}
        self.requests, self.probes, self.resumptions = [], [], []
        self.answering = threading.Event()  # Clear it, and the backend hangs.
        self.answering.set()
        self.probe_script = None  # Statuses for the next probes. Once it is empty, a probe waits.
        self.is_holding_a_probe = False
        self._tls = tls
        self._probe_status = 200
        self._manual, self._closes = manual, closes
        self._accepted = queue.Queue()
        self._wires = []
        self._listener = None
        if unix_path:
            self._family, self._bind_to, self.address = socket.AF_UNIX, str(unix_path), f"unix:{unix_path}"
        else:
            self.port = port or free_port()
            self._family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._bind_to = (host, self.port)
            self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    def __repr__(self):
        return self.name

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def connections(self):
        return len(self._wires)

    def start(self):
        self._listener = socket.create_server(self._bind_to, family=self._family, backlog=512)
        self._acceptor = threading.Thread(target=self._accept_all, daemon=True)
        self._acceptor.start()

    def stop_listening(self):
        if self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
            self._acceptor.join()
            self._listener.close()
            self._listener = None

    def stop(self):
        self.probe_script = None
        self.answering.set()
        self.stop_listening()
        for wire in self._wires:
            with contextlib.suppress(OSError):
                wire.socket.shutdown(socket.SHUT_RDWR)
            if self._manual:
                wire.close()

    def answer_probes(self, status):
        self._probe_status = status

    def accept(self, patience=None):
        """With a `patience`, returns None when it is over."""
        with contextlib.suppress(*[queue.Empty] if patience else []):
            return self._accepted.get(timeout=patience or PATIENCE)

    def _accept_all(self):
        with contextlib.suppress(OSError):
            while True:
                wire = Wire(self._listener.accept()[0])
                self._wires.append(wire)
                if self._closes:
                    wire.close()
                elif self._manual and not self._tls:
                    self._accepted.put(wire)
                else:
                    threading.Thread(target=self._greet, args=[wire], daemon=True).start()

    def _greet(self, wire):
        if self._tls:
            wire.socket = self._tls.wrap_socket(wire.socket, server_side=True, do_handshake_on_connect=False)
            try:
                wire.socket.do_handshake()
            except OSError:
                return  # It stays open, since a reset could overtake the alert.
            self.resumptions.append(wire.socket.session_reused)
        if self._manual:
            self._accepted.put(wire)
        else:
            self._serve(wire)

    def _serve(self, wire):
        with wire, contextlib.suppress(OSError):
            while True:
                request = wire.read_message()
                is_probe = request.target.startswith("/health")
                status = self._status_for_probe() if is_probe else self.status
                (self.probes if is_probe else self.requests).append(request)
                self.answering.wait()
                if self.delay and not is_probe:
                    time.sleep(self.delay)
                status = status(request) if callable(status) else status
                wire.send(response(status, body=request.body or self.name.encode()))

    def _status_for_probe(self):
        self.is_holding_a_probe = self.probe_script == []
        wait_until(lambda: self.probe_script != [], "a status for the probe", patience=120)
        return self.probe_script.pop(0) if self.probe_script else self._probe_status


class BlackHole:
    """A port where connecting hangs, because its accept queue is full."""

    def __enter__(self):
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        self._listener = socket.create_server(("127.0.0.1", port), backlog=0)
        self._filler = Wire.connect(port)
        return self

    def __exit__(self, *_):
        self._filler.close()
        self._listener.close()
