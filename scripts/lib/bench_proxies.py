"""The benchmark's contenders. Each function writes a config and returns the command that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench_workloads import LARGE, Workload
from local import make_certificate, nginx_command

# What wrk prefers, and so what all must use.
CIPHER = "TLS_AES_256_GCM_SHA384"


@dataclass(frozen=True)
class Scene:
    workload: Workload
    folder: Path
    port: int
    origin: int

    @property
    def access_log(self) -> Path:
        return self.folder / f"access-{self.port}.log"

    @property
    def certificate(self) -> Path:
        path = self.folder / "site.pem"
        return path if path.exists() else make_certificate(path)


Setup = Callable[[Scene], list[str]]


def nginx(scene: Scene) -> list[str]:
    workload = scene.workload
    buffer = "proxy_buffer_size 256k;" if workload.body_bytes == LARGE else ""
    if workload.is_tcp:
        config = scene.folder / f"nginx-{scene.port}.conf"
        config.write_text(f"""
            load_module /usr/lib/nginx/modules/ngx_stream_module.so;
            daemon off; worker_processes 1; pid nginx-{scene.port}.pid; events {{}}
            stream {{ server {{
                listen 127.0.0.1:{scene.port}; proxy_pass 127.0.0.1:{scene.origin}; {buffer}
            }} }}""")
        return ["nginx", "-e", "stderr", "-p", str(scene.folder), "-c", str(config)]

    location = 'proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";'
    if buffer:
        location += f"proxy_buffering off; {buffer} proxy_buffers 4 256k;"
    if workload.compresses:
        location += "gzip on; gzip_comp_level 1; gzip_types *; gzip_vary on;"
        location += "proxy_buffer_size 64k; proxy_buffers 4 64k;"
    if workload.logs:
        location += f"access_log {scene.access_log} combined buffer=64k;"
    listen = "backlog=16384"
    if workload.is_secure:
        listen += f" ssl {'http2' * (workload.load == 'http2')}; ssl_protocols TLSv1.3;"
        listen += f"ssl_certificate {scene.certificate}; ssl_certificate_key {scene.certificate}"
    keep_alive = f"keepalive {max(256, workload.connections)}; keepalive_requests 99999999;"
    upstream = f"upstream origin {{ server 127.0.0.1:{scene.origin}; {keep_alive} }}"
    return nginx_command(scene.folder, scene.port, location, upstream, listen)


def haproxy(scene: Scene) -> list[str]:
    workload = scene.workload
    tls = f"ssl crt {scene.certificate} ciphersuites {CIPHER} alpn h2,http/1.1" if workload.is_secure else ""
    config = scene.folder / f"haproxy-{scene.port}.cfg"
    config.write_text(f"""
        global
            nbthread 1
            maxconn {workload.connections + 400}
            maxpipes 100
            tune.pipesize 262144
        defaults
            mode {"tcp" if workload.is_tcp else "http"}
            timeout connect 10s
            timeout client 60s
            timeout server 60s
            {"option splice-response" if workload.body_bytes == LARGE else ""}
        listen bench
            bind 127.0.0.1:{scene.port} {tls}
            {"" if workload.is_tcp else "http-reuse always"}
            server origin 127.0.0.1:{scene.origin}\n""")
    return ["haproxy", "-db", "-f", str(config)]


def evenkeel(binary: str, workers: int = 1) -> Setup:
    def setup(scene: Scene) -> list[str]:
        workload = scene.workload
        tls = f'tls = {{ cert = "{scene.certificate}", key = "{scene.certificate}" }}'
        config = scene.folder / f"evenkeel-{scene.port}.toml"
        config.write_text(f"""
            server.workers = {workers}
            admin.listen = "off"
            log.level = "error"
            {f'log.access = "{scene.access_log}"' if workload.logs else ""}
            [[listener]]
            listen = "127.0.0.1:{scene.port}"
            protocol = "{"tcp" if workload.is_tcp else "http"}"
            upstream = "origin"
            {'compress.encodings = ["gzip"]' if workload.compresses else ""}
            {tls if workload.is_secure else ""}
            [[upstream]]
            name = "origin"
            backends = ["127.0.0.1:{scene.origin}"]
        """)
        return [binary, "--config", str(config)]

    return setup
