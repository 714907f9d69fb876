"""The drill's contenders. Each has a function that writes a config and returns the command that runs it."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from local import nginx_command, serving

Setup = Callable[[Path, int, list[str]], list[str]]

NO_PROBES = ""
DEFAULT_PROBES = "[upstream.health_check]"
FAST_PROBES = 'health_check = { interval = "1s", timeout = "500ms" }'


@dataclass(frozen=True)
class Tuning:
    """What differs between the parts in the peers' tuned settings."""

    round_robin: bool = False
    timeout_ms: int = 300
    caddy_timeout_ms: int = 0  # None.
    caddy_slow_ms: int = 300
    caddy_retry_ms: int = 5


class DidNotStart(Exception):
    pass


@contextmanager
def running(setup: Setup, port: int, backends: list[str]) -> Iterator[Path]:
    """Enters with the path of the proxy's log, once it listens."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evenkeel-drill-")))
        log = folder / "proxy.log"
        output = stack.enter_context(log.open("wb"))
        try:
            stack.enter_context(serving(setup(folder, port, backends), port, output))
        except SystemExit as error:
            raise DidNotStart(f"{error}\n{log.read_text(errors='replace').rstrip()}") from None
        yield log


def evenkeel(binary: str, settings: str, folder: Path, port: int, backends: list[str]) -> list[str]:
    config = folder / "evenkeel.toml"
    config.write_text(f"""
        admin.listen = "off"
        [[listener]]
        listen = "127.0.0.1:{port}"
        upstream = "app"
        [[upstream]]
        name = "app"
        backends = {backends}
        {settings}
    """)
    return [binary, "--config", str(config)]


def haproxy_with(settings: str, folder: Path, port: int, backends: list[str]) -> list[str]:
    servers = "".join(f"\n            server s{i} {address} check" for i, address in enumerate(backends))
    config = folder / "haproxy.cfg"
    config.write_text(f"""
        global
            maxconn 4000
        defaults
            mode http
            timeout connect 5s
            timeout client 50s
            timeout server 50s
        listen app
            bind 127.0.0.1:{port}
            option httpchk GET /health
            {settings}{servers}\n""")
    return ["haproxy", "-db", "-f", str(config)]


def haproxy(tuned: Tuning | None, folder: Path, port: int, backends: list[str]) -> list[str]:
    probes = """
            timeout check 500ms
            default-server inter 1s"""
    tuning = "" if not tuned else f"""
            balance {"roundrobin" if tuned.round_robin else "leastconn"}
            timeout server {tuned.timeout_ms}ms
            option redispatch 1
            retry-on all-retryable-errors
            http-request disable-l7-retry if METH_POST
            default-server observe layer7 error-limit 5 on-error mark-down rise 10"""
    return haproxy_with(probes + tuning, folder, port, backends)


def nginx(tuned: Tuning | None, folder: Path, port: int, backends: list[str]) -> list[str]:
    """Debian's nginx has no probes."""
    limits = "max_fails=5 fail_timeout=10s" if tuned else ""
    servers = " ".join(f"server {address} {limits};" for address in backends)
    balance = "least_conn;" if tuned and not tuned.round_robin else ""
    tuning = "" if not tuned else f"""
        proxy_next_upstream error timeout http_500;
        proxy_read_timeout {tuned.timeout_ms}ms;"""
    upstream = f"upstream app {{ {balance} {servers} }}"
    return nginx_command(folder, port, f"proxy_pass http://app; {tuning}", upstream)


def caddy(tuned: Tuning | None, folder: Path, port: int, backends: list[str]) -> list[str]:
    tuning = "" if not tuned else f"""
                lb_policy {"round_robin" if tuned.round_robin else "least_conn"}
                lb_try_duration 1s
                lb_try_interval {tuned.caddy_retry_ms}ms
                fail_duration 10s
                max_fails 5
                unhealthy_status 5xx
                unhealthy_latency {tuned.caddy_slow_ms}ms"""
    if tuned and tuned.caddy_timeout_ms:
        tuning += f"""
                transport http {{
                    response_header_timeout {tuned.caddy_timeout_ms}ms
                }}"""
    config = folder / "Caddyfile"
    config.write_text(f"""
        {{
            admin off
            auto_https off
        }}
        http://:{port} {{
            bind 127.0.0.1
            reverse_proxy {" ".join(backends)} {{
                health_uri /health
                health_interval 1s
                health_timeout 500ms{tuning}
            }}
        }}\n""")
    homes = [f"{name}={folder}" for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")]
    return ["env", *homes, "caddy", "run", "--adapter", "caddyfile", "--config", str(config)]


PEERS = {"HAProxy": haproxy, "nginx": nginx, "Caddy": caddy}
