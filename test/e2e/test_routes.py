"""Routes, and the limits of listeners and routes."""

import pytest

from support.http2 import Http2
from support.wire import CHUNKED, LAST_CHUNK, Wire, chunk, request


def says(word, **conditions):
    return {**conditions, "respond": {"body": word}}


def ask(lb, target="/", host="site.test", method="GET", headers=()):
    with Wire.connect(lb.port) as client:
        return client.send(
            request(method, target, headers).replace(b"site.test", host.encode(), 1)
        ).read_message()


def test_every_condition_must_hold_and_the_first_route_wins(origin, balancer):
    lb = balancer(
        [origin],
        listener={
            "route": [
                says(
                    "all",
                    host="*.a.test",
                    path_prefix="/x",
                    methods=["POST", "PUT"],
                    headers={"X-Env": "prod"},
                ),
                says("exact", path="/x/y"),
                says("pattern", path_regex=r"^/v\d+/"),
                says("host", host="a.test"),
                says("rest"),
            ]
        },
    )

    for arguments, word in [
        (("/x/y", "b.A.test.:81", "PUT", ["x-env: prod"]), "all"),
        (("/x/y", "b.a.test", "GET", ["x-env: prod"]), "exact"),
        (("/xy", "b.a.test", "PUT", ["x-env: prod"]), "rest"),
        (("/x", "b.a.test", "PUT", ["x-env: test"]), "rest"),
        (("/v12/a", "a.test"), "pattern"),
        (("/?/v1/", "a.test"), "host"),
        (("http://a.test", "b.test"), "host"),
    ]:
        assert ask(lb, *arguments).body.decode() == word
    assert Http2(lb.connect(), is_client=True).get("/x/y").read_message().body == b"exact"
    assert lb.metric("requests_total", upstream="") == 8


@pytest.mark.parametrize("target", [
    "/admin", "//admin/", "/./admin", "/public/../admin", "/%61dmin", "/public%2f..%2Fadmin?x",
])
def test_no_spelling_dodges_a_rule(origin, balancer, target):
    lb = balancer([origin], listener={"route": [{"path_prefix": "/admin", "allow": "192.0.2.0/24"}]})
    assert ask(lb, target)["Proxy-Status"] == "evenkeel; error=http_request_denied"


def test_a_split_shares_by_weight_and_is_counted_by_upstream(fleet, balancer):
    stable, canary = fleet(2)
    lb = balancer(
        [stable],
        listener={"route": [{"split": {"app": 90, "canary": 10}}]},
        other_upstreams=[{"name": "canary", "backends": [canary.address]}],
    )

    lb.responders(requests=50)
    assert lb.reload()

    assert (len(stable.requests), len(canary.requests)) == (45, 5)
    lb.wait_for_metric("requests_total", 5, upstream="canary")


def test_redirects_and_fixed_responses(origin, balancer):
    lb = balancer(
        [origin],
        listener={
            "route": [
                {"path": "/none", "respond": {"status": 204}},
                {
                    "path": "/json",
                    "respond": {"status": 503, "body": "{}"},
                    "response_headers": {"set": {"Content-Type": "application/json"}},
                },
                {"redirect": "https://{host}{uri}"},
            ]
        },
    )
    client = lb.connect()

    assert client.send(request(target="/none")).read_head()["Content-Length"] is None
    fixed, moved = client.ask(target="/json"), client.ask(target="/a%0d%0aSet-Cookie:x?b")

    assert (fixed.status, fixed["Content-Type"], fixed.body) == (503, "application/json", b"{}")
    assert (moved.status, moved["Location"]) == (308, "https://site.test/a%0d%0aSet-Cookie:x?b")


def test_a_route_edits_the_request_and_the_response(origin, balancer):
    lb = balancer(
        [origin],
        host_header="upstream.test",
        listener={
            "route": [
                {
                    "path_prefix": "/api",
                    "strip_prefix": True,
                    "request_headers": {
                        "set": {"X-Env": "prod", "X-Real-IP": "{client_ip}", "Host": "route.test"},
                        "remove": "X-Debug",
                    },
                    "response_headers": {"set": {"X-Frame-Options": "DENY"}, "remove": ["server"]},
                }
            ]
        },
    )
    client = lb.connect().send(
        request(
            target="/api/a%2Fb?c", headers=["x-env: a", "X-ENV: b", "x-debug: 1", "Connection: X-Real-IP"]
        )
    )
    server = origin.accept()

    sent = server.answer(headers=["Server: secret"])
    reply = client.read_message()
    client.send(request(target="/other", headers=["X-Debug: 1"]))

    assert (sent.target, sent["X-Env"], sent["X-Real-IP"], sent["Host"], sent["X-Debug"]) == (
        "/a%2Fb?c",
        "prod",
        "127.0.0.1",
        "route.test",
        None,
    )
    assert (reply["X-Frame-Options"], reply["Server"]) == ("DENY", None)
    assert (
        server.answer(headers=["Server: secret"])["X-Debug"] == "1"
        and client.read_message()["Server"] == "secret"
    )


def test_a_route_has_a_timeout_of_its_own(origin, balancer):
    assert balancer([origin], listener={"route": [{"response_timeout": "50ms"}]}).ask().status == 504


def test_deny_wins_and_the_client_is_the_nearest_hop_that_is_not_trusted(backend, balancer):
    lb = balancer(
        [backend()],
        listener={
            "allow": "192.0.2.0/24",
            "deny": "192.0.2.66",
            "trusted_proxies": ["127.0.0.1", "10.0.0.0/8"],
        },
    )
    for hops, status in [
        ("192.0.2.1", 200),
        ("192.0.2.66", 403),
        ("192.0.2.1, 10.1.1.1:80", 200),
        ("192.0.2.1, 198.51.100.1", 403),
        ("192.0.2.1, junk", 403),
    ]:
        assert lb.ask(headers=[f"X-Forwarded-For: {hops}"]).status == status

    lb.listeners[0]["trusted_proxies"] = []
    assert lb.reload()

    assert lb.ask(headers=["X-Forwarded-For: 192.0.2.1"]).status == 403


def test_a_rate_limit_is_shared_by_workers_and_lasts_through_a_reload(backend, balancer):
    limit = {"requests": 1, "per": "1h", "burst": 4}
    lb = balancer(
        [backend()],
        server={"workers": 2},
        listener={"trusted_proxies": "127.0.0.1", "route": [{"path": "/login", "rate_limit": limit}]},
    )

    for worker in range(2):
        with lb.frozen(f"ek-worker-{worker}"):
            assert [lb.ask(target="/login").status for _ in range(2)] == [200, 200]
    lb.listeners[0]["route"].insert(0, says("new", path="/new"))
    assert lb.reload()

    refusal = lb.ask(target="/login")
    assert refusal.status == 429 and 3500 < int(refusal["Retry-After"]) <= 3600
    assert lb.ask().status == lb.ask(target="/login", headers=["X-Forwarded-For: 192.0.2.1"]).status == 200


@pytest.mark.parametrize("limit", [{"deny": "127.0.0.0/8"}, {"rate_limit": {"requests": 1, "per": "1h"}}])
def test_limits_close_tcp_connections(backend, balancer, limit):
    app = backend()
    lb = balancer([app], listener={"protocol": "tcp", **limit})
    if "rate_limit" in limit:
        assert lb.ask().status == 200

    assert lb.connect().is_closed()


def test_max_body_bytes_holds_with_and_without_a_length(origin, balancer):
    lb = balancer([origin], listener={"max_body_bytes": 10})
    assert lb.ask("POST", body=bytes(11)).status == 413
    assert origin.connections == 0

    client = lb.connect().send(request("POST", headers=[CHUNKED]) + chunk(bytes(10)) + LAST_CHUNK)
    server = origin.accept()
    server.answer()
    assert client.read_message().status == 200
    client.send(request("POST", headers=[CHUNKED]) + chunk(bytes(6)))
    server.read_head()
    server.read_chunk()

    assert client.send(chunk(bytes(5)) + LAST_CHUNK).read_message().status == 413
    assert server.is_closed() and lb.metric("backend_failures_total") == 0


def test_a_fragment_cannot_hide_where_a_path_leads(origin, balancer):
    lb = balancer([origin], listener={"route": [says("secret", path_prefix="/admin"), says("open")]})

    assert [ask(lb, target).status for target in ("/a#/../admin", "/a#%2f%2E./admin")] == [400, 400]
    assert [ask(lb, target).body for target in ("/admin#x", "/a?b#/../admin")] == [b"secret", b"open"]


def test_connect_is_routed_by_its_target(origin, balancer):
    lb = balancer([origin], listener={"route": [{"host": "inner.test", "allow": []}, says("open")]})
    assert ask(lb, "inner.test:22", method="CONNECT").status == 403


def test_an_answer_that_leaves_an_upload_unread_announces_the_close(origin, balancer):
    client = balancer([origin], listener={"route": [says("ok")]}).connect()
    assert client.ask("POST", body=b"hi")["Connection"] == "close" and client.is_closed()
