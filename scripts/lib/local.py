"""Runs servers on loopback, for the demo, the benchmark, the drill and the soak."""

import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_given_out: set[int] = set()


def free_port() -> int:
    """Outside the ephemeral range, where a client could take it before its server binds."""
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    for port in random.sample(range(10000, 65536), 10000):
        if not low <= port <= high and port not in _given_out:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                _given_out.add(port)
                return port
    sys.exit("There is no free port outside the ephemeral range.")


def make_certificate(path: Path) -> Path:
    """Self-signed, with its key in the same file."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "-"]
    command = ["openssl", "req", "-x509", *key, "-subj", "/CN=localhost"]
    path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path


def nginx_command(
    folder: Path, port: int, location: str, upstream: str = "", listen: str = "", module: str = ""
) -> list[str]:
    config = folder / f"nginx-{port}.conf"
    temporary = " ".join(
        f"{kind}_temp_path {kind}-{port};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    config.write_text(f"""
        {f"load_module /usr/lib/nginx/modules/{module}.so;" if module else ""}
        daemon off; worker_processes 1; pid nginx-{port}.pid;
        events {{ worker_connections 19000; }}
        http {{
            access_log off; keepalive_requests 1000000000; {temporary}
            {upstream}
            server {{ listen 127.0.0.1:{port} {listen}; location / {{ {location} }} }}
        }}
    """)
    return ["nginx", "-e", "stderr", "-p", str(folder), "-c", str(config)]


@contextmanager
def serving(
    command: list[str], port: int, log: IO[bytes] | int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Enters once the command listens on the port, and ends it on leaving."""
    # In a session of its own Ctrl-C does not reach it, so it gets exactly one signal: ours.
    process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        deadline = time.monotonic() + 30
        while True:
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", port)) == 0:
                    break
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"Did not start: {' '.join(command)}")
            time.sleep(0.02)
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
