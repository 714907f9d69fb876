"""Answers with a body that fits only its request, and notes each POST: soak_backend.py PORT LEDGER."""

import hashlib
import os
import socket
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def body_for(target: str, upload: bytes = b"") -> bytes:
    """A target is /NAME/SIZE."""
    return hashlib.shake_128(target.encode() + upload).digest(int(target.rpartition("/")[2]))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self.answer(body_for(self.path))

    def do_POST(self) -> None:
        os.write(ledger, f"{self.path}\n".encode())
        self.answer(body_for(self.path, self.rfile.read(int(self.headers["Content-Length"]))))

    def answer(self, body: bytes) -> None:
        is_chunked = len(body) % 2 == 1
        with suppress(ConnectionError):
            self.send_response(200)
            self.send_header("Content-Type", "text/plain")  # So that it may be compressed.
            self.send_header(
                *("Transfer-Encoding", "chunked") if is_chunked else ("Content-Length", str(len(body)))
            )
            self.end_headers()
            self.wfile.write(b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body) if is_chunked else body)

    def log_message(self, format: str, *args: object) -> None:
        """Stays silent."""


def answer_datagrams(port: int) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", port))
        while True:
            target, client = server.recvfrom(200)
            server.sendto(body_for(target.decode()), client)


if __name__ == "__main__":
    ledger = os.open(sys.argv[2], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    threading.Thread(target=answer_datagrams, args=[int(sys.argv[1])], daemon=True).start()
    ThreadingHTTPServer.request_queue_size = 128
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
