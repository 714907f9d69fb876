"""The benchmark's contenders. Each function writes a config and returns the command that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench_workloads import Workload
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


def nginx_stream(scene: Scene) -> list[str]:
    config = scene.folder / f"nginx-{scene.port}.conf"
    udp = f"listen 127.0.0.1:{scene.port} udp;" if scene.workload.protocol == "udp" else ""
    config.write_text(f"""
        load_module /usr/lib/nginx/modules/ngx_stream_module.so;
        daemon off; worker_processes 1; pid nginx-{scene.port}.pid; events {{ worker_connections 19000; }}
        stream {{ server {{
            listen 127.0.0.1:{scene.port}; {udp} proxy_pass 127.0.0.1:{scene.origin};
            {"proxy_buffer_size 256k;" if scene.workload.has_large_responses else ""}
        }} }}""")
    return ["nginx", "-e", "stderr", "-p", str(scene.folder), "-c", str(config)]


def nginx(scene: Scene) -> list[str]:
    workload = scene.workload
    if workload.protocol in ("tcp", "udp"):
        return nginx_stream(scene)

    location = "proxy_pass http://origin; proxy_http_version 1.1;"
    if workload.has_http2_origin:
        location = "grpc_pass grpc://origin;"
    elif workload.protocol == "websocket":
        location += "proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;"
    else:
        location += 'proxy_set_header Connection "";'
    if workload.has_large_responses:
        size = "64k" if workload.is_secure else "256k"
        location += f"proxy_buffering off; proxy_buffer_size {size}; proxy_buffers 4 {size};"
    if workload.uploads:
        location += "client_max_body_size 0; proxy_request_buffering off; client_body_buffer_size 256k;"
    if workload.compresses:
        location += "gzip on; gzip_comp_level 1; gzip_types *; gzip_vary on;"
        location += "proxy_buffer_size 64k; proxy_buffers 4 64k;"
    if workload.logs:
        location += f"access_log {scene.access_log} combined buffer=64k;"
    listen = "backlog=16384" + " http2" * (workload.protocol == "http2")
    if workload.is_secure:
        listen += " ssl; ssl_protocols TLSv1.3;"
        listen += f"ssl_certificate {scene.certificate}; ssl_certificate_key {scene.certificate}"
    keep_alive = f"keepalive {max(256, workload.connections)}; keepalive_requests 99999999;"
    upstream = f"upstream origin {{ server 127.0.0.1:{scene.origin}; {keep_alive} }}"
    return nginx_command(scene.folder, scene.port, location, upstream, listen)


def haproxy(scene: Scene) -> list[str]:
    workload = scene.workload
    is_tcp = workload.protocol == "tcp"
    options = "proto h2" if workload.protocol == "http2" else ""
    if workload.is_secure:
        options = f"ssl crt {scene.certificate} ciphersuites {CIPHER} alpn h2,http/1.1"
    config = scene.folder / f"haproxy-{scene.port}.cfg"
    config.write_text(f"""
        global
            nbthread 1
            maxconn {workload.connections + 400}
            maxpipes 100
            tune.pipesize 262144
        defaults
            mode {"tcp" if is_tcp else "http"}
            timeout connect 10s
            timeout client 60s
            timeout server 60s
            {"option splice-response" if workload.has_large_responses else ""}
            {"option splice-request" if workload.uploads else ""}
        listen bench
            bind 127.0.0.1:{scene.port} {options}
            {"" if is_tcp else "http-reuse always"}
            server origin 127.0.0.1:{scene.origin} {"proto h2" if workload.has_http2_origin else ""}\n""")
    return ["haproxy", "-db", "-f", str(config)]


def evenkeel(binary: str, workers: int = 1) -> Setup:
    def setup(scene: Scene) -> list[str]:
        workload = scene.workload
        tls = f'tls = {{ cert = "{scene.certificate}", key = "{scene.certificate}" }}'
        config = scene.folder / f"evenkeel-{scene.port}.toml"
        udp = f'[[listener]]\nlisten = "127.0.0.1:{scene.port}"\nprotocol = "udp"\nupstream = "origin"'
        config.write_text(f"""
            server.workers = {workers}
            admin.listen = "off"
            log.level = "error"
            {f'log.access = "{scene.access_log}"' if workload.logs else ""}
            [[listener]]
            listen = "127.0.0.1:{scene.port}"
            protocol = "{"tcp" if workload.protocol == "tcp" else "http"}"
            upstream = "origin"
            {'compress.encodings = ["gzip"]' if workload.compresses else ""}
            {tls if workload.is_secure else ""}
            {udp if workload.protocol == "udp" else ""}
            [[upstream]]
            name = "origin"
            protocol = "{"http2" if workload.has_http2_origin else "http1"}"
            backends = ["127.0.0.1:{scene.origin}"]
        """)
        return [binary, "--config", str(config)]

    return setup
