"""The benchmark's contenders. Each function writes a config and returns the command that runs it."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from local import nginx_command

# What wrk prefers, and so what all must use.
CIPHER = "TLS_AES_256_GCM_SHA384"


@dataclass(frozen=True)
class Scene:
    folder: Path
    port: int
    origin: int
    certificate: Path | None  # With its key.
    is_http2: bool


Setup = Callable[[Scene], list[str]]


def make_certificate(folder: Path) -> Path:
    path = folder / "site.pem"
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "-"]
    command = ["openssl", "req", "-x509", *key, "-subj", "/CN=localhost"]
    path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path


def nginx(scene: Scene) -> list[str]:
    files = f"ssl_certificate {scene.certificate}; ssl_certificate_key {scene.certificate}"
    return nginx_command(
        scene.folder,
        scene.port,
        'proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";',
        f"upstream origin {{ server 127.0.0.1:{scene.origin}; keepalive 256; keepalive_requests 99999999; }}",
        f"ssl {'http2' * scene.is_http2}; ssl_protocols TLSv1.3; {files}" if scene.certificate else "",
    )


def haproxy(scene: Scene) -> list[str]:
    tls = f"ssl crt {scene.certificate} ciphersuites {CIPHER} alpn h2,http/1.1" if scene.certificate else ""
    config = scene.folder / "haproxy.cfg"
    config.write_text(f"""
        global
            nbthread 1
            maxconn 400
        defaults
            mode http
            timeout connect 2s
            timeout client 60s
            timeout server 60s
        listen bench
            bind 127.0.0.1:{scene.port} {tls}
            http-reuse always
            server origin 127.0.0.1:{scene.origin}\n""")
    return ["haproxy", "-db", "-f", str(config)]


def evenkeel(binary: str) -> Setup:
    def setup(scene: Scene) -> list[str]:
        tls = f'tls = {{ cert = "{scene.certificate}", key = "{scene.certificate}" }}'
        config = scene.folder / f"evenkeel-{scene.port}.toml"
        config.write_text(f"""
            server.workers = 1
            admin.listen = "off"
            log.level = "error"
            [[listener]]
            listen = "127.0.0.1:{scene.port}"
            upstream = "origin"
            {tls if scene.certificate else ""}
            [[upstream]]
            name = "origin"
            backends = ["127.0.0.1:{scene.origin}"]
        """)
        return [binary, "--config", str(config)]

    return setup
