"""What the benchmark asks of a proxy, and the least ratio that Evenkeel is to reach in it."""

from dataclasses import dataclass
from typing import Literal

BROWSER_HEADERS = (
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/120.0.0.0 Safari/537.36",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Accept-Language: en-GB,en;q=0.9",
    "Accept-Encoding: gzip, deflate, br",
    "Referer: https://www.example.com/catalogue/shoes?page=2",
    "Cookie: session=7f3c9a1e5b2d48c6a0e4f8b1d3c5a7e9; theme=dark; consent=functional",
    "Sec-Fetch-Dest: document",
    "Sec-Fetch-Mode: navigate",
    "Sec-Fetch-Site: same-origin",
    "Upgrade-Insecure-Requests: 1",
)
SMALL, PAGE, LARGE = 512, 32 << 10, 1 << 20


@dataclass(frozen=True)
class Workload:
    title: str
    target: float  # The better peer's cost over ours.
    load: Literal["keep-alive", "close", "handshakes", "paced", "idle"] = "keep-alive"
    protocol: Literal["http1", "http2", "tcp", "udp", "websocket"] = "http1"
    connections: int = 64
    body_bytes: int = SMALL
    streams: int = 16  # Of an HTTP/2 connection.
    chunks: int = 0  # The origin writes each by itself.
    is_secure: bool = False
    has_http2_origin: bool = False
    uploads: bool = False
    logs: bool = False
    compresses: bool = False

    @property
    def has_large_responses(self) -> bool:
        return self.body_bytes == LARGE

    @property
    def is_messages(self) -> bool:
        """Whether the origin and the load are those of bench_messages.py."""
        return self.protocol in ("udp", "websocket")

    @property
    def unit(self) -> str:
        units = {"paced": "microseconds at the 99th percentile", "idle": "bytes a connection"}
        return units.get(self.load, "microseconds of CPU a request")


WORKLOADS = {
    "http1": Workload("HTTP/1.1, 64 keep-alive connections", 1.25),
    "close": Workload("A new connection for each request", 1.10, "close"),
    "https": Workload("HTTPS, keep-alive", 1.25, is_secure=True),
    "http2": Workload(
        "HTTP/2 over TLS, 8 connections of 16 streams", 1.15, protocol="http2", connections=8, is_secure=True
    ),
    "http2-both": Workload(
        "HTTP/2 on both sides, without TLS", 1.20, protocol="http2", connections=8, has_http2_origin=True
    ),
    "large": Workload("1 MiB responses", 1.05, connections=16, body_bytes=LARGE),
    "https-large": Workload("1 MiB over HTTPS", 1.15, connections=8, body_bytes=LARGE, is_secure=True),
    "http2-large": Workload(
        "1 MiB over HTTP/2 and TLS, 4 connections of 4 streams", 1.10, protocol="http2", connections=4,
        streams=4, body_bytes=LARGE, is_secure=True
    ),
    "uploads": Workload("1 MiB uploads", 1.15, connections=16, uploads=True),
    "chunked": Workload(
        "Responses of 100 chunks of 64 bytes", 1.0, connections=16, body_bytes=64, chunks=100
    ),
    "tcp": Workload("TCP, small exchanges", 1.0, protocol="tcp"),
    "tcp-large": Workload("TCP, 1 MiB responses", 1.10, protocol="tcp", connections=16, body_bytes=LARGE),
    "udp": Workload("UDP, datagrams of 64 bytes", 1.10, protocol="udp"),
    "websocket": Workload("WebSocket messages of 64 bytes", 1.0, protocol="websocket"),
    "handshakes": Workload("Full TLS handshakes", 1.0, "handshakes", connections=100, is_secure=True),
    "latency": Workload("Latency at 5,000 requests a second", 1.0, "paced", connections=50),
    "idle": Workload("Memory for 8,000 idle keep-alive connections", 1.0, "idle", connections=8000),
    "idle-tls": Workload(
        "Memory for 1,000 idle TLS connections", 1.0, "idle", connections=1000, is_secure=True
    ),
    "idle-http2": Workload(
        "Memory for 1,000 idle HTTP/2 connections over TLS", 1.0, "idle", "http2", 1000, is_secure=True
    ),
    "idle-websocket": Workload("Memory for 2,000 open WebSockets", 1.0, "idle", "websocket", 2000),
    "logged": Workload("HTTP/1.1 with an access log", 1.0, logs=True),
    "gzip": Workload(
        "gzip at level 1, 32 KiB of text", 1.0, connections=16, body_bytes=PAGE, compresses=True
    ),
}
