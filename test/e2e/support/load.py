import collections
import threading
import time

from .waiting import PATIENCE
from .wire import Wire


class Load:
    """Clients that ask one request after another, each on a new connection, until the block ends.

    `results` counts the statuses, and under None the requests that were given up after `patience`.
    """

    def __init__(self, port, clients=4, patience=PATIENCE, gap=0.005, ask=lambda wire: wire.ask().status):
        self.results = collections.Counter()
        self._port, self._patience, self._gap, self._ask = port, patience, gap, ask
        self._ends, self._lock = threading.Event(), threading.Lock()
        self._threads = [threading.Thread(target=self._run, daemon=True) for _ in range(clients)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._ends.set()
        for thread in self._threads:
            thread.join()

    def _run(self):
        while not self._ends.is_set():
            try:
                with Wire.connect(self._port) as wire:
                    wire.socket.settimeout(self._patience)
                    result = self._ask(wire)
            except OSError:
                result = None
            with self._lock:
                self.results[result] += 1
            time.sleep(self._gap)
