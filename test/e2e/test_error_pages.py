"""Pages in place of errors."""

import json
import tomllib
from pathlib import Path

import pytest

from support.http2 import Http2
from support.servers import VERSIONS, curl
from support.wire import request

CONF = Path(__file__).parents[2] / "conf"


@pytest.fixture
def page(new_directory):
    folder = new_directory()

    def write(name, text):
        (folder / name).write_text(text)
        return str(folder / name)
    return write


@pytest.mark.parametrize("version", VERSIONS)
def test_our_errors_get_the_closest_page(balancer, page, version):
    lb = balancer(
        ["127.0.0.1:1"],
        listener={
            "request_id": True,
            "error_pages": {
                "502": page("down.html", "<p>{header:X-A} {request_id}"),
                "4xx": {"file": page("no.txt", "no")},
            },
            "route": [
                {
                    "path": "/api",
                    "error_pages": {
                        "5xx": {"file": page("down.json", '{"a": "{header:X-A}"}'), "status": 503}
                    },
                },
                {"path": "/slow", "rate_limit": {"requests": 1, "per": "1h"}, "respond": {"status": 410}},
            ],
        },
    )

    down = curl(lb.url, version, "-H", "X-A: <script>")
    assert (down.status, down["Content-Type"]) == (502, "text/html; charset=utf-8")
    assert down.body.decode() == f"<p>&lt;script&gt; {down['X-Request-Id']}" and down["Proxy-Status"]
    api = curl(lb.url + "api", version, "-H", 'X-A: "\\')
    assert (api.status, api["Content-Type"], json.loads(api.body)) == (503, "application/json", {"a": '"\\'})
    gone, limited = (curl(lb.url + "slow", version) for _ in range(2))
    assert (gone.status, gone.body, limited.status, limited.body) == (410, b"no", 429, b"no") and limited[
        "Retry-After"
    ]
    assert lb.connect().send(b"GET\r\n\r\n").read_message().body == b"no"


@pytest.mark.parametrize("protocol", ["http1", "http2"])
def test_the_backends_errors_are_replaced_only_if_asked(nginx, balancer, page, protocol):
    app = nginx(
        http2=protocol == "http2",
        locations="location ~ /fail { add_header Retry-After 7 always; return 503; }",
    )
    lb = balancer(
        [app],
        protocol=protocol,
        listener={
            "error_pages": {"5xx": page("down.html", "down")},
            "route": [{"path_prefix": "/own", "intercept_errors": True}],
        },
    )
    client = lb.connect()

    assert b"nginx" in client.ask(target="/fail").body
    replaced = client.ask(target="/own/fail")
    assert (replaced.status, replaced.body, replaced["Retry-After"]) == (503, b"down", "7")
    assert client.send(request("HEAD", "/own/fail")).read_head()["Content-Length"] == "4"
    assert client.ask(target="/own/well").body == b"hello"
    assert lb.metric("backend_failures_total") == 3


def test_grpc_gets_no_page(balancer, page):
    lb = balancer(
        ["127.0.0.1:1"],
        protocol="http2",
        listener={"error_pages": {"5xx": {"file": page("a.txt", "page"), "status": 200}}},
    )
    stream = Http2(lb.connect(), is_client=True).open()
    stream.send_request("POST", "/a.B/C", ["content-type: application/grpc"], ends=True)
    head = stream.read_head()
    assert head["grpc-status"] == "14" and "page" not in head["grpc-message"]


def test_a_reload_reads_the_files_and_a_request_keeps_its_own(origin, balancer, page):
    path = page("a.txt", "old")
    lb = balancer(
        [origin],
        listener={"route": [{"path": "/a", "respond": {"file": path}}, {"error_pages": {"502": path}}]},
    )
    client = lb.connect().send(request("POST", body=b"x"))
    server = origin.accept()
    server.read_message()
    page("a.txt", "new")

    assert lb.ask(target="/a").body == b"old" and lb.reload() and lb.ask(target="/a").body == b"new"
    server.close()
    assert client.read_message().body == b"old"
    Path(path).unlink()
    assert not lb.reload() and lb.ask(target="/a").body == b"new"


def test_the_maintenance_example_lets_the_office_through(nginx, balancer):
    (listener,) = tomllib.loads(
        (CONF / "maintenance.toml").read_text().replace('"pages/', f'"{CONF}/pages/')
    )["listener"]
    del listener["listen"]
    app = nginx()
    lb = balancer([app], listener={**listener, "trusted_proxies": "127.0.0.1"})
    office = lb.url, "-H", "X-Forwarded-For: 192.0.2.7"

    closed = curl(lb.url)
    assert (closed.status, closed["Retry-After"]) == (503, "600") and b"maintenance" in closed.body
    assert curl(*office).body == b"hello"
    app.kill()
    down = curl(*office)
    assert down.status == 503 and down["X-Request-Id"].encode() in down.body
