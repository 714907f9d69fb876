"""The drill's contenders. Each function writes a config and returns the command that runs it."""

from collections.abc import Callable
from pathlib import Path

from local import nginx_command

Setup = Callable[[Path, int, list[str]], list[str]]

NO_PROBES = ""
DEFAULT_PROBES = "[upstream.health_check]"
FAST_PROBES = 'health_check = { interval = "1s", timeout = "500ms" }'


def evenkeel(binary: str, probes: str, folder: Path, port: int, backends: list[str]) -> list[str]:
    config = folder / "evenkeel.toml"
    config.write_text(f"""
        admin.listen = "off"
        [[listener]]
        listen = "127.0.0.1:{port}"
        upstream = "app"
        [[upstream]]
        name = "app"
        backends = {backends}
        {probes}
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


def haproxy(tuned: bool, folder: Path, port: int, backends: list[str]) -> list[str]:
    probes = """
            timeout check 500ms
            default-server inter 1s"""
    tuning = """
            balance leastconn
            timeout server 300ms
            option redispatch 1
            retry-on all-retryable-errors
            http-request disable-l7-retry if METH_POST
            default-server observe layer7 error-limit 5 on-error mark-down rise 10"""
    return haproxy_with(probes + (tuning if tuned else ""), folder, port, backends)


def nginx(tuned: bool, folder: Path, port: int, backends: list[str]) -> list[str]:
    """Debian's nginx has no probes."""
    limits = "max_fails=5 fail_timeout=10s" if tuned else ""
    servers = " ".join(f"server {address} {limits};" for address in backends)
    tuning = "proxy_next_upstream error timeout http_500; proxy_read_timeout 300ms;"
    return nginx_command(
        folder,
        port,
        f"proxy_pass http://app; {tuning if tuned else ''}",
        f"upstream app {{ {'least_conn;' if tuned else ''} {servers} }}",
    )


def caddy(tuned: bool, folder: Path, port: int, backends: list[str]) -> list[str]:
    tuning = """
                lb_policy least_conn
                lb_try_duration 1s
                lb_try_interval 5ms
                fail_duration 10s
                max_fails 5
                unhealthy_status 5xx
                unhealthy_latency 300ms"""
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
                health_timeout 500ms{tuning if tuned else ""}
            }}
        }}\n""")
    homes = [f"{name}={folder}" for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")]
    return ["env", *homes, "caddy", "run", "--adapter", "caddyfile", "--config", str(config)]
