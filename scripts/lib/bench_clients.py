"""Clients that make one request and then stay, for the workloads that no load generator has."""

import socket
import ssl
import struct
import sys

from bench_workloads import BROWSER_HEADERS, Workload

WEBSOCKET_KEY = "ZXZlbmtlZWwncyBiZW5jaA=="
WEBSOCKET_HEADERS = (
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    f"Sec-WebSocket-Key: {WEBSOCKET_KEY}",
)
MESSAGE = b"x" * 64
CLIENT_FRAME = bytes([0x81, 0x80 | len(MESSAGE), 0, 0, 0, 0]) + MESSAGE
SERVER_FRAME = bytes([0x81, len(MESSAGE)]) + MESSAGE


def read_until(client: socket.socket, end: bytes) -> bytes:
    reply = b""
    while end not in reply:
        if not (more := client.recv(65536)):
            sys.exit(f"A request failed: {reply[:200]!r}")
        reply += more
    return reply


def http1_request(*more_headers: str) -> bytes:
    return "\r\n".join(
        ["GET /body HTTP/1.1", "Host: localhost", *BROWSER_HEADERS, *more_headers, "", ""]
    ).encode()


def http2_frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack("!IBI", len(payload) << 8 | kind, flags, stream) + payload


def get_by_http2(client: socket.socket, body: bytes) -> None:
    headers, settings, end_stream_and_headers, ack = 1, 4, 5, 1
    fields = [":method: GET", ":scheme: https", ":path: /body", ":authority: localhost", *BROWSER_HEADERS]
    block = b""
    for name, value in (field.encode().split(b": ") for field in fields):
        # Each goes into the table, as a browser's would.
        block += bytes([0x40, len(name)]) + name.lower() + bytes([len(value)]) + value
    preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + http2_frame(settings, 0, 0)
    client.sendall(preface + http2_frame(headers, end_stream_and_headers, 1, block))
    read_until(client, body)
    client.sendall(http2_frame(settings, ack, 0))


def open_websocket(client: socket.socket) -> None:
    client.sendall(http1_request(*WEBSOCKET_HEADERS))
    if not read_until(client, b"\r\n\r\n").startswith(b"HTTP/1.1 101"):
        sys.exit("A WebSocket was refused.")
    client.sendall(CLIENT_FRAME)
    read_until(client, SERVER_FRAME)


class Clients:
    def __init__(self, workload: Workload, port: int) -> None:
        self.workload, self.port = workload, port
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.context.check_hostname, self.context.verify_mode = False, ssl.CERT_NONE
        self.context.set_alpn_protocols(["h2" if workload.protocol == "http2" else "http/1.1"])

    def connect(self) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port), 30)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.workload.is_secure:
            client = self.context.wrap_socket(client)
        body = b"x" * self.workload.body_bytes
        if self.workload.protocol == "websocket":
            open_websocket(client)
        elif self.workload.protocol == "http2":
            get_by_http2(client, body)
        else:
            client.sendall(http1_request())
            read_until(client, body)
        return client
