"""Debian's application servers at their defaults. Each answers 200 to any GET or POST."""

import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

PYTHON_APP = """
import asyncio, time

def wsgi(environ, start_response):
    environ["wsgi.input"].read()
    time.sleep(0.005)
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]

async def asgi(scope, receive, send):
    if scope["type"] != "http":
        return
    while (await receive()).get("more_body"):
        pass
    await asyncio.sleep(0.005)
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"2")]})
    await send({"type": "http.response.body", "body": b"ok"})
"""

NODE_APP = """
const cluster = require("cluster");
if (process.argv[3] === "cluster" && cluster.isPrimary) {
  let worker = cluster.fork();
  process.on("SIGHUP", () => {
    const old = worker;
    worker = cluster.fork().on("listening", () => old.disconnect());
  });
} else {
  const server = require("http").createServer((request, response) => {
    request.resume().on("end", () => setTimeout(() => response.end("ok"), 5));
  }).listen(process.argv[2], "127.0.0.1");
  process.on("SIGTERM", () => server.close());
}
"""

Command = Callable[[Path, int], list[str]]


def gunicorn(app: str, options: list[str], folder: Path, port: int) -> list[str]:
    (folder / "app.py").write_text(PYTHON_APP)
    where = ["--chdir", str(folder), "--bind", f"127.0.0.1:{port}"]
    return [sys.executable, "-m", "gunicorn", *where, *options, f"app:{app}"]


def uvicorn(folder: Path, port: int) -> list[str]:
    (folder / "app.py").write_text(PYTHON_APP)
    return [sys.executable, "-m", "uvicorn", "--app-dir", str(folder), "--port", str(port), "app:asgi"]


def node(mode: str, folder: Path, port: int) -> list[str]:
    (folder / "app.js").write_text(NODE_APP)
    return ["node", str(folder / "app.js"), str(port), mode]


def apache(folder: Path, port: int) -> list[str]:
    folder.chmod(0o755)  # Started by root, it serves as another user.
    for page in ("page", "health"):
        (folder / page).write_text("ok")
    config = folder / f"apache-{port}.conf"
    config.write_text(f"""
        LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
        LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
        ServerName localhost
        Listen 127.0.0.1:{port}
        User www-data
        Group www-data
        PidFile {folder}/apache-{port}.pid
        ErrorLog {folder}/apache-{port}.log
        DocumentRoot {folder}\n""")
    return ["apache2", "-d", str(folder), "-f", str(config), "-DFOREGROUND"]


@dataclass(frozen=True)
class Server:
    title: str
    command: Command
    keep_alive_seconds: float
    stop_signal: int = signal.SIGTERM
    reload_signal: int = signal.SIGHUP
    reloadable_command: Command | None = None  # Where reloading needs a supervising process.


SERVERS = {
    "sync": Server("gunicorn, sync", partial(gunicorn, "wsgi", []), 2),
    "gthread": Server("gunicorn, gthread", partial(gunicorn, "wsgi", ["--threads", "4"]), 2),
    "uvicorn": Server(
        "uvicorn", uvicorn, 5,
        reloadable_command=partial(gunicorn, "asgi", ["--worker-class", "uvicorn.workers.UvicornH11Worker"]),
    ),
    "node": Server("Node", partial(node, "alone"), 5, reloadable_command=partial(node, "cluster")),
    "apache": Server("Apache", apache, 5, stop_signal=signal.SIGWINCH, reload_signal=signal.SIGUSR1),
}
