import contextlib
import queue
import socket
import threading

from .ports import free_port
from .waiting import PATIENCE
from .wire import Wire, response


class Backend:
    """Answers with its name, or echoes a request's body. If `manual`, the test calls `accept` instead."""

    def __init__(self, name, manual=False, host="127.0.0.1", unix_path=None):
        self.name = name
        self.status = 200
        self.requests, self.probes = [], []
        self._probe_status = 200
        self._manual = manual
        self._accepted = queue.Queue()
        self._wires = []
        self._listener = None
        if unix_path:
            self._family, self._bind_to, self.address = socket.AF_UNIX, str(unix_path), f"unix:{unix_path}"
        else:
            self.port = free_port()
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

    def stop(self):
        if self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
            self._acceptor.join()
            self._listener.close()
            self._listener = None
        for wire in self._wires:
            with contextlib.suppress(OSError):
                wire.socket.shutdown(socket.SHUT_RDWR)
            if self._manual:
                wire.close()

    def answer_probes(self, status):
        self._probe_status = status

    def accept(self):
        return self._accepted.get(timeout=PATIENCE)

    def _accept_all(self):
        with contextlib.suppress(OSError):
            while True:
                wire = Wire(self._listener.accept()[0])
                self._wires.append(wire)
                if self._manual:
                    self._accepted.put(wire)
                else:
                    threading.Thread(target=self._serve, args=[wire], daemon=True).start()

    def _serve(self, wire):
        with wire, contextlib.suppress(OSError):
            while True:
                request = wire.read_message()
                is_probe = request.target.startswith("/health")
                status = self._probe_status if is_probe else self.status
                (self.probes if is_probe else self.requests).append(request)
                wire.send(response(status, body=request.body or self.name.encode()))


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
