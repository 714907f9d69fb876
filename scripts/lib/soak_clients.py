"""The soak's clients. Each makes a few requests on one connection, and says how each ended."""

import http.client
import random
import socket
import ssl
import subprocess
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Literal

from soak_backend import body_for

# "failed" is an error or a cut that the client could see, and "wrong" is anything else that is not right.
Outcomes = Iterator[Literal["right", "failed", "wrong"]]
LOGIN = "staff", "secret"


def new_target(largest: int = 400_000) -> str:
    return f"/{uuid.uuid4().hex}/{int(largest ** random.random())}"


def converse(client: http.client.HTTPConnection) -> Outcomes:
    with closing(client):
        for _ in range(random.randint(1, 20)):
            target, upload = new_target(), random.randbytes(random.choice([0, 0, 100, 100_000]))
            try:
                client.request("POST" if upload else "GET", target, upload or None)
                reply = client.getresponse()
                body = reply.read()
            except (OSError, http.client.HTTPException):
                yield "failed"
                return
            is_right = reply.status == 200 and body == body_for(target, upload)
            yield "right" if is_right else "failed" if reply.status == 502 else "wrong"


def plain(port: int) -> Outcomes:
    return converse(http.client.HTTPConnection("127.0.0.1", port, timeout=30))


def secure(port: int) -> Outcomes:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return converse(http.client.HTTPSConnection("127.0.0.1", port, timeout=30, context=context))


def curl(port: int, prefix: str, *options: str) -> Outcomes:
    targets, upload = [new_target() for _ in range(20)], random.choice(["", "x" * 1000])
    with tempfile.TemporaryDirectory(prefix="evenkeel-soak-") as folder:
        command = [
            "curl",
            "-sk",
            "--noproxy",
            "*",
            *options,
            "--parallel",
            "-m30",
            "-w",
            "%{urlnum} %{exitcode} %{http_code}\n",
        ]
        command += ["--data-binary", upload] if upload else []
        for number, target in enumerate(targets):
            command += ["-o", f"{folder}/{number}", f"https://127.0.0.1:{port}{prefix}{target}"]
        for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
            number, error, status = map(int, line.split())
            if error or status == 502:
                yield "failed"
            else:
                is_right = Path(folder, str(number)).read_bytes() == body_for(
                    targets[number], upload.encode()
                )
                yield "right" if is_right and status == 200 else "wrong"


def http2(port: int) -> Outcomes:
    return curl(port, "", "--http2")


def site(port: int) -> Outcomes:
    encoding = random.choice(["gzip", "br", "zstd"])
    options = ["--compressed", "-H", f"Accept-Encoding: {encoding}", "-u", ":".join(LOGIN)]
    return curl(port, random.choice(["/password", "/sso"]), random.choice(["--http1.1", "--http2"]), *options)


def udp(port: int) -> Outcomes:
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(5)
        client.connect(("127.0.0.1", port))
        for _ in range(20):
            target = new_target(1200)
            try:
                client.send(target.encode())
                yield "right" if client.recv(2000) == body_for(target) else "wrong"
            except OSError:
                yield "failed"
                return
