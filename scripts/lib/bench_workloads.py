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
    load: Literal["keep-alive", "close", "http2", "handshakes", "paced", "idle"] = "keep-alive"
    connections: int = 64
    body_bytes: int = SMALL
    is_secure: bool = False
    is_tcp: bool = False
    logs: bool = False
    compresses: bool = False

    @property
    def unit(self) -> str:
        units = {"paced": "microseconds at the 99th percentile", "idle": "bytes a connection"}
        return units.get(self.load, "microseconds of CPU a request")


WORKLOADS = {
    "http1": Workload("HTTP/1.1, 64 keep-alive connections", 1.15),
    "close": Workload("A new connection for each request", 1.05, "close"),
    "https": Workload("HTTPS, keep-alive", 1.10, is_secure=True),
    "http2": Workload("HTTP/2 over TLS, 8 connections of 16 streams", 1.0, "http2", 8, is_secure=True),
    "large": Workload("1 MiB responses", 1.05, connections=16, body_bytes=LARGE),
    "tcp": Workload("TCP, small exchanges", 1.0, is_tcp=True),
    "tcp-large": Workload("TCP, 1 MiB responses", 1.10, connections=16, body_bytes=LARGE, is_tcp=True),
    "handshakes": Workload("Full TLS handshakes", 1.0, "handshakes", 100, is_secure=True),
    "latency": Workload("Latency at 5,000 requests a second", 1.0, "paced", 50),
    "idle": Workload("Memory for 8,000 idle keep-alive connections", 1.0, "idle", 8000),
    "logged": Workload("HTTP/1.1 with an access log", 1.0, logs=True),
    "gzip": Workload(
        "gzip at level 1, 32 KiB of text", 1.0, connections=16, body_bytes=PAGE, compresses=True
    ),
}
