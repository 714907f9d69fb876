"""Lists of targets in Prometheus' format, in a file or at a URL."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .ports import free_port
from .waiting import wait_until


def as_json(targets):
    """Each target is a backend, an address or a whole group."""
    return json.dumps(
        [
            each if isinstance(each, dict) else {"targets": [getattr(each, "address", each)]}
            for each in targets
        ]
    )


def write_targets(lb, targets):
    (temporary := lb.directory / "api.json.new").write_text(as_json(targets))
    temporary.rename(lb.directory / "api.json")


def names_in(lb):
    return [backend["name"] for backend in lb.api("upstreams/app")["backends"]]


def wait_for_backends(lb, targets, **options):
    wanted = sorted(getattr(each, "address", each) for each in targets)
    wait_until(lambda: sorted(names_in(lb)) == wanted, f"the backends {wanted}", **options)


def wait_for_failure(lb, reason):
    """Returns the cause."""
    lb.wait_for_metric("discovery_failing", 1, reason=reason)
    return lb.api("upstreams/app")["discovery"]["error"]


class Registry:
    """Serves `body` with `status`. `redirects` maps paths to locations."""

    def __init__(self, targets=(), tls=None):
        self.port, self._tls = free_port(), tls
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.port}/targets"
        self.requests, self.redirects = [], {}
        self.serve(targets)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def serve(self, targets):
        self.status, self.body = 200, as_json(targets)

    def start(self):
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests.append((self.path, self.headers))
                location, body = registry.redirects.get(self.path), registry.body.encode()
                self.send_response(302 if location else registry.status)
                self.send_header(
                    *("Location", location) if location else ("Content-Type", "application/json")
                )
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
