"""Runs the balancer before three loopback backends that can be broken and mended: demo.py EVENKEEL."""

import http.client
import math
import signal
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from local import free_port, serving

CONFIG = """\
[server]
workers = 1  # Each worker has its own rotation; one makes the turns easy to see.
drain_timeout = "2s"

[admin]
listen = "127.0.0.1:{admin}"

[[listener]]
listen = "127.0.0.1:{port}"
upstream = "demo"

[[upstream]]
name = "demo"
backends = {backends}
balance = "round_robin"

[upstream.health_check]
path = "/health"
interval = "1s"
timeout = "900ms"

[upstream.passive]
eject_for = "3s"
"""

GUIDE = """
Evenkeel is balancing over three backends, as set in {config}
A little traffic is flowing. Watch it:  http://127.0.0.1:{admin}/
In another terminal:

  See them take turns:    curl http://127.0.0.1:{port}/
  Break backend 2:        curl -X POST http://{second}/break
  In a moment the dashboard and the log below say "removed", and only 1 and 3 answer.
  Mend it:                curl -X POST http://{second}/mend
  Within seconds they say "restored", and it takes its turn again.
  Ask who is out:         {binary} status --admin 127.0.0.1:{admin}
  Read the metrics:       curl http://127.0.0.1:{admin}/metrics

Ctrl-C stops everything.
"""


def start_backend(number: int) -> str:
    broken = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if broken.is_set():
                self.answer(503, f"backend {number} is broken")
            else:
                self.answer(200, f"hello from backend {number}")

        def do_POST(self) -> None:
            if self.path == "/break":
                broken.set()
                self.answer(200, f"backend {number} now answers 503")
            elif self.path == "/mend":
                broken.clear()
                self.answer(200, f"backend {number} now answers 200")
            else:
                self.answer(404, "try /break or /mend")

        def answer(self, status: int, text: str) -> None:
            body = f"{text}\n".encode()
            try:
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)
            except ConnectionError:
                pass  # A probe may hang up once it has the status.

        def log_message(self, format: str, *args: object) -> None:
            """Stays silent: a line for each probe would bury the balancer's log."""

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"127.0.0.1:{server.server_port}"


def send_traffic(port: int) -> None:
    """Some ten requests a second, in slow waves."""
    while True:
        with suppress(OSError, http.client.HTTPException):
            with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as client:
                client.request("GET", "/")
                client.getresponse().read()
        time.sleep(1 / (10 + 4 * math.sin(time.monotonic() / 8)))


def main(binary: str) -> int:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(0))
    backends = [start_backend(number) for number in (1, 2, 3)]
    port = admin = free_port()
    while admin == port:
        admin = free_port()
    with tempfile.TemporaryDirectory(prefix="evenkeel-demo-") as folder:
        config = Path(folder, "demo.toml")
        config.write_text(CONFIG.format(port=port, admin=admin, backends=backends))
        with serving([binary, "--config", str(config)], port) as balancer:
            guide = GUIDE.format(binary=binary, config=config, port=port, admin=admin, second=backends[1])
            print(guide, flush=True)
            threading.Thread(target=send_traffic, args=[port], daemon=True).start()
            # A signal that another thread receives is handled only when this one wakes.
            while balancer.poll() is None:
                time.sleep(0.1)
            return balancer.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
