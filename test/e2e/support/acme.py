"""Pebble, behind a front that records requests, injects faults, and adds RFC 9773 and profiles."""

import base64
import contextlib
import http.client
import http.server
import json
import ssl
import threading
from dataclasses import dataclass
from datetime import datetime, timezone

from .dns import A, NameServer
from .ports import free_port, is_listening
from .servers import Server
from .waiting import wait_until


def encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def problem(status, kind, **fields):
    body = {"type": f"urn:ietf:params:acme:error:{kind}", "detail": "as the test says"}
    return status, {"Content-Type": "application/problem+json", **fields}, json.dumps(body).encode()


class Pebble(Server):
    def __init__(self, directory, identity, name_server, environment, **config):
        super().__init__(directory)
        self.management_port, self.name_server = free_port(), name_server
        self.environment = {"VA_NOSLEEP": 1, "WFE_NONCEREJECT": 0, "AUTHZREUSE": 0, **environment}
        (directory / "pebble.json").write_text(json.dumps({"pebble": {
            "listenAddress": self.address, "managementListenAddress": f"127.0.0.1:{self.management_port}",
            "certificate": identity.cert, "privateKey": identity.key, **config}}))

    def command(self):
        variables = [f"PEBBLE_{name}={value}" for name, value in self.environment.items()]
        return [
            "env", *variables, "pebble", "-strict", "-config", "pebble.json", "-dnsserver", self.name_server
        ]


@dataclass
class Request:
    method: str
    step: str  # The first segment of the path.
    path: str
    payload: dict


class Authority(contextlib.ExitStack):
    """`intercept(request, forward)` gives the status, the fields and the body, or None to hang up."""

    def __init__(self, directory, ca, http_port, tls_port, environment=(), **config):
        super().__init__()
        self.ca, self.requests, self.intercept = ca, [], lambda request, forward: forward()
        self.advice, self.profiles = None, None
        identity = ca.issue("IP:127.0.0.1,DNS:authority.test")
        self.dns = self.enter_context(NameServer(
            lambda name, kind, _: ["127.0.0.1"] if kind == A and not name.startswith("lost.") else []))
        self.pebble = self.enter_context(Pebble(
            directory, identity, self.dns.address, dict(
                environment
            ), httpPort=http_port, tlsPort=tls_port, **config))
        self.client_context = ssl.create_default_context(cafile=ca.cert)
        self.root = directory / "root.pem"
        self.fetch_root()
        self.port = free_port()
        self.settings = {
            "accept_terms": True, "directory": f"https://127.0.0.1:{self.port}/dir", "ca": ca.cert
        }
        self._serve(identity.server())

    def fetch_root(self):
        wait_until(lambda: is_listening(self.pebble.management_port), "Pebble's management port")
        self.root.write_bytes(self._ask(self.pebble.management_port, "GET", "/roots/0")[2])

    def count(self, step):
        return sum(request.step == step for request in self.requests)

    @property
    def orders(self):
        return [request.payload for request in self.requests if request.step == "order-plz"]

    def _ask(self, port, method, path, body=None, fields=()):
        with contextlib.closing(
            http.client.HTTPSConnection("127.0.0.1", port, context=self.client_context)
        ) as server:
            server.request(method, path, body, dict(fields))
            reply = server.getresponse()
            return reply.status, dict(reply.getheaders()), reply.read()

    def _forward(self, request, body, fields):
        if request.step == "renewal-info":
            window = [datetime.fromtimestamp(time, timezone.utc).isoformat() for time in self.advice()]
            advice = {"suggestedWindow": dict(zip(["start", "end"], window))}
            return 200, {"Retry-After": "1"}, json.dumps(advice).encode()
        status, reply_fields, reply = self._ask(self.pebble.port, request.method, request.path, body, fields)
        if request.step == "dir":
            directory = json.loads(reply)
            if self.advice:
                directory["renewalInfo"] = f"https://{fields['Host']}/renewal-info"
            if self.profiles:
                directory["meta"]["profiles"] = self.profiles
            reply = json.dumps(directory).encode()
        return status, reply_fields, reply

    def _answer(self, handler):
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
        payload = json.loads(body)["payload"] if body else ""
        request = Request(handler.command, handler.path.split("/")[1], handler.path,
                          json.loads(base64.urlsafe_b64decode(payload + "==")) if payload else None)
        self.requests.append(request)
        if answer := self.intercept(request, lambda: self._forward(request, body or None, handler.headers)):
            status, fields, reply = answer
            handler.send_response_only(status)
            for name, value in {**fields, "Content-Length": len(reply)}.items():
                if name != "Transfer-Encoding":
                    handler.send_header(name, value)
            handler.end_headers()
            handler.wfile.write(reply)

    def _serve(self, context):
        authority = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def handle(self):
                with contextlib.suppress(OSError, http.client.HTTPException):  # Either side may be killed.
                    super().handle()

            def do_GET(self):
                authority._answer(self)

            do_HEAD = do_POST = do_GET

        server = http.server.ThreadingHTTPServer(("127.0.0.1", self.port), Handler, bind_and_activate=False)
        server.request_queue_size = 128
        server.server_bind()
        server.server_activate()
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.callback(server.server_close)
        self.callback(server.shutdown)
