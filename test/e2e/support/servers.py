"""Real programs from Debian."""

import contextlib
import re
import shutil
import signal
import subprocess
import tempfile

from .ports import free_port, is_listening
from .waiting import PATIENCE, wait_until
from .wire import Message


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=60, **options).stdout


def curl(url, *options):
    """Returns the last response."""
    with tempfile.NamedTemporaryFile() as heads:
        body = run("curl", "-sS", "--noproxy", "*", "--path-as-is", "-D", heads.name, *options, url)
        start, *lines = heads.read().decode("latin-1").strip().split("\r\n\r\n")[-1].split("\r\n")
    message = Message(start, lines)
    message.body = body
    return message


VERSIONS = ["--http1.1", "--http2-prior-knowledge"]


class Server:
    def __init__(self, directory):
        self.directory = directory
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.process = subprocess.Popen(self.command(), cwd=self.directory)
        wait_until(lambda: is_listening(self.port), f"{type(self).__name__} to listen")

    def kill(self):
        self.process.kill()
        self.process.wait()


class Redis(Server):
    tls_options = ()

    def command(self):
        return [
            "redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            str(self.port),
            "--save",
            "",
            *self.tls_options,
        ]

    def serve_tls(self, identity, clients_of):
        self.kill()
        self.tls_options = ["--port", "0", "--tls-port", str(self.port), "--tls-cert-file", identity.cert,
                            "--tls-key-file", identity.key, "--tls-ca-cert-file", clients_of.cert]
        self.start()


class Nginx(Server):
    """One process. Serves its directory under /files/, proxies /ws, and answers the rest with "hello"."""

    def __init__(
        self, directory, websocket_port=None, http2=False, proxy_protocol=False, identity=None, also_on=(),
        requests_a_connection=100, locations=""
    ):
        super().__init__(directory)
        options = " http2" * http2 + " proxy_protocol" * proxy_protocol
        if identity:
            options += f" ssl; ssl_certificate {identity.cert}; ssl_certificate_key {identity.key}"
        options += "".join(f"; listen {host}:{self.port}" for host in also_on)
        websocket = f"""location /ws {{
            proxy_pass http://127.0.0.1:{websocket_port}; proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
        }}""" if websocket_port else ""
        (directory / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; events {{ worker_connections 4000; }}
            http {{
                access_log off; keepalive_requests {requests_a_connection if http2 else 100000000};
                client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
                uwsgi_temp_path tmp; scgi_temp_path tmp;
                server {{
                    listen {self.address}{options};
                    location /peer {{ return 200 $proxy_protocol_addr:$proxy_protocol_port; }}
                    location /held {{ proxy_pass http://unix:/nowhere; error_page 502 =405 /; }}
                    location / {{ return 200 hello; }}
                    location /files/ {{ alias {directory}/; }}
                    {websocket}
                    {locations}
                }}
            }}""")

    def command(self):
        program = shutil.which("nginx") or "/usr/sbin/nginx"
        return [program, "-p", self.directory, "-c", "nginx.conf", "-e", "stderr"]


class Nghttpd(Server):
    def __init__(self, directory, *options):
        super().__init__(directory)
        self.options = options

    def command(self):
        return ["nghttpd", "--no-tls", "--address=127.0.0.1", *self.options, str(self.port)]


class Haproxy(Server):
    """Relays TCP to one server, given as the rest of its `server` line."""

    def __init__(self, directory, server):
        super().__init__(directory)
        (directory / "haproxy.cfg").write_text(f"""
            listen front
                bind {self.address}
                timeout client 1m
                timeout connect 1m
                timeout server 1m
                server next {server}\n""")

    def command(self):
        return ["haproxy", "-db", "-f", "haproxy.cfg"]


class Dnsmasq(Server):
    """Knows only what `options` tell it, and asks nobody else."""

    def __init__(self, directory, *options):
        super().__init__(directory)
        self.options = options

    def command(self):
        return [
            "dnsmasq",
            "--no-daemon",
            "--conf-file=/dev/null",
            "--no-resolv",
            "--no-hosts",
            "--bind-interfaces",
            "--listen-address=127.0.0.1",
            f"--port={self.port}",
            *self.options,
        ]


class Nats(Server):
    def __init__(self, directory, config="", jetstream=True):
        super().__init__(directory)
        storage = "jetstream { store_dir: store }" if jetstream else ""
        (directory / "nats.conf").write_text(f'listen: "{self.address}"\n{storage}\n{config}\n')

    def command(self):
        return ["nats-server", "--config", "nats.conf"]

    def wipe(self):
        shutil.rmtree(self.directory / "store")


class Prometheus(Server):
    def command(self):
        options = f"--config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={self.address}"
        return ["sh", "-c", f"exec prometheus {options} 2>output.txt"]


@contextlib.contextmanager
def flawless_load(lb, connections=16, keep_alive=True, url=None):
    """Runs wrk for the length of the block, and fails if any of its requests did."""
    command = ["wrk", "-t1", f"-c{connections}", "-d100s", "--timeout", "30s", url or lb.url]
    command += [] if keep_alive else ["-H", "Connection: close"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        try:
            lb.wait_for_requests(500)
            yield
            lb.wait_for_requests(500)

            # wrk installs its handler after it starts its threads, and may take the signal on any of them.
            def has_stopped():
                wrk.send_signal(signal.SIGINT)
                return wrk.poll() is not None

            wait_until(has_stopped, "wrk to stop")
            report = wrk.communicate(timeout=PATIENCE)[0]
        finally:
            wrk.kill()
    assert re.search(r"[1-9]\d* requests in", report), report
    assert "Socket errors" not in report and "Non-2xx" not in report, report
