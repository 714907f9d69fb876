"""Request IDs, and what routes make of targets and headers."""

import base64
import ssl
import uuid
from pathlib import Path

import pytest

from support.servers import VERSIONS, curl
from support.wire import CHUNKED, chunk, request, response

ECHO = 'location /v2/ { return 200 "$request_uri $http_x_request_id"; }'


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("protocol", ["http1", "http2"])
def test_the_backend_and_the_client_get_the_new_path_and_one_id(nginx, balancer, version, protocol):
    routes = [
        {"path_regex": "^/old/(.*)", "rewrite": "/v2/{1}"},
        {"path_prefix": "/api", "rewrite": "/v2/{rest}?from={query}"},
    ]
    lb = balancer(
        ["127.0.0.1:1", nginx(locations=ECHO, http2=protocol == "http2")],
        protocol=protocol,
        balance="first",
        listener={"request_id": True, "route": routes},
    )

    for target, rewritten in [("old/a%2Fb?x=1", "/v2/a%2Fb?x=1"), ("api/b/?c&d", "/v2/b/?from=c%26d")]:
        reply = curl(lb.url + target, version, "-H", "X-Request-Id: forged")
        assert reply.body.decode() == f"{rewritten} {reply['X-Request-Id']}"
        assert uuid.UUID(reply["X-Request-Id"]).version == 4
    assert curl(lb.url + "old/..;/files/", version).status == 400


def test_only_a_trusted_proxy_gives_an_id_and_errors_have_one(origin, balancer):
    lb = balancer(
        [origin], listener={"request_id": True, "trusted_proxies": "127.0.0.1", "max_body_bytes": 1}
    )
    client = lb.connect().send(request(headers=["X-Request-Id: a-1", "X_Request_Id: b"]))
    received = origin.accept().answer(headers=["X-Request-Id: the-backends"])

    assert (received["X-Request-Id"], received["X_Request_Id"], client.read_message()["X-Request-Id"]) == (
        "a-1",
        None,
        "a-1",
    )
    too_large = lb.ask("POST", headers=["X-Request-Id: <b>"], body=b"12")
    malformed = lb.connect().send(b"GET\r\n\r\n").read_message()
    assert (too_large.status, malformed.status) == (413, 400)
    assert uuid.UUID(too_large["X-Request-Id"]) != uuid.UUID(malformed["X-Request-Id"])


def test_query_pattern_and_client_are_conditions(backend, balancer):
    conditions = {"query": {"k": "a b"}}, {"headers_regex": {"X-App": "^v[12]$"}}, {"client": "192.0.2.0/24"}
    routes = [{**each, "respond": {"status": 201 + i}} for i, each in enumerate(conditions)]
    lb = balancer([backend()], listener={"trusted_proxies": "127.0.0.1", "route": routes})

    for target, header, status in [
        ("/?x&%6b=a+b", "A: b", 201), ("/?kk=a+b&k=a", "A: b", 200),
        ("/", "x-app: v2", 202), ("/", "X-App: v22", 200),
        ("/", "X-Forwarded-For: 192.0.2.7", 203), ("/", "X-Forwarded-For: 192.0.2.7, 198.51.100.1", 200),
    ]:
        assert lb.ask(target=target, headers=[header]).status == status, (target, header)


def test_a_rewrite_is_no_way_round_another_routes_rule(backend, balancer):
    app = backend()
    lb = balancer(
        [app],
        listener={
            "route": [
                {"path_prefix": "/admin", "allow": "192.0.2.0/24"},
                {"path_prefix": "/metrics", "respond": {"status": 404}},
                {"path": "/status", "rewrite": "/admin/status"},
                {"path_prefix": "/app", "rewrite": "/{rest}"},
            ]
        },
    )

    for target in "/app/admin", "/app/%61dmin/x", "/app/admin;x", "/app/metrics":
        assert lb.ask(target=target).status == 403, target
    assert lb.ask(target="/admin;x").status == lb.ask(target="/x/..;/admin").status == 400
    assert lb.ask(target="/status").status == lb.ask(target="/app/other").status == 200
    assert [each.target for each in app.requests] == ["/admin/status", "/other"]


def test_headers_are_removed_replaced_and_added(origin, balancer):
    lb = balancer(
        [origin],
        listener={
            "route": [
                {
                    "request_headers": {
                        "remove": ["X-Internal-*", "Content-*", "H*"],
                        "add": {"Via": "{scheme} {header:X-Tag}", "X-None": "{query}"},
                    },
                    "response_headers": {
                        "add": {"Set-Cookie": "c=3"},
                        "replace": [
                            {
                                "name": "Location",
                                "pattern": "^http://app:81/(.*)",
                                "with": "{scheme}://{host}/shop/{1}",
                            },
                            {"name": "Set-Cookie", "pattern": "(?i); path=/", "with": "; Path=/shop/"},
                        ],
                    },
                }
            ]
        },
    )
    sent = ["X-Internal-A: 1", "x_internal_b: 2", "X-Internals: 3", "Via: first", "X-Tag: {host}", CHUNKED]
    client = lb.connect().send(
        request("POST", headers=sent) + chunk(b"a") + b"0\r\nX-Internal-C: 4\r\nSum: 5\r\n\r\n"
    )
    server = origin.accept()
    received = server.read_message()
    server.send(response(302, ["Location: http://app:81/a?b", "Set-Cookie: a=1; path=/", "Set-Cookie: b=2"]))

    assert [line for line in received.lines if "internal" in line.lower()] == ["X-Internals: 3"]
    assert (received.values("Via"), received.trailers) == (["first", "http {host}"], ["Sum: 5"])
    assert (received["Host"], received["X-None"]) == ("site.test", None)
    reply = client.read_message()
    assert reply["Location"] == "http://site.test/shop/a?b"
    assert reply.values("Set-Cookie") == ["a=1; Path=/shop/", "b=2", "c=3"]


def test_check_warns_of_an_unknown_placeholder(backend, balancer):
    app = backend()
    lb = balancer(
        [app], listener={"route": [{"request_headers": {"set": {"A": "{hostname}", "B": '{"a": 1}'}}}]}
    )
    warning, = lb.command("check").stderr.splitlines()
    lb.ask()
    assert "{hostname} in A" in warning and app.requests[0]["A"] == "{hostname}"


@pytest.mark.parametrize("key, target", [("query:id", "/{n}/x?n={n}&id={key}"), ("capture:1", "/{n}/{key}")])
def test_a_parameter_or_a_capture_is_hashed(fleet, balancer, key, target):
    lb = balancer(fleet(3), balance="hash", hash_key=key, listener={"route": [{"path_regex": r"^/\d/(\w+)"}]})
    places = [{lb.ask(target=target.format(n=n, key=key)).body for n in range(4)} for key in range(30)]
    assert {len(each) for each in places} == {1} and len(set.union(*places)) == 3


def test_a_rate_limit_counts_by_a_header_or_else_the_address(backend, balancer):
    lb = balancer(
        [backend()], listener={"rate_limit": {"requests": 1, "per": "1h", "key": "header:X-Api-Key"}}
    )
    asked = ["X-Api-Key: a"], ["x-api-key: a"], ["X-Api-Key: b"], [], ["X-Api-Key:"]
    assert [lb.ask(headers=each).status for each in asked] == [200, 429, 200, 200, 429]


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_an_optional_certificate_is_passed_on_and_cannot_be_forged(backend, balancer, ca, version):
    app, site, user = backend(), ca.issue(), ca.issue(subject="someone")
    lb = balancer(
        [app],
        listener={
            "tls": {
                "cert": str(site.cert),
                "key": str(site.key),
                "client_ca": str(ca.cert),
                "client_auth": "optional",
            },
            "route": [
                {
                    "request_headers": {
                        "set": {
                            "Client-Cert": "{client_cert}",
                            "X-Dn": "{client_subject}",
                            "X-Scheme": "{scheme}",
                        }
                    }
                }
            ],
        },
    )
    ask = f"https://127.0.0.1:{lb.port}/", version, "--cacert", ca.cert, "-H", "Client-Cert: :AA==:"
    curl(*ask)
    curl(*ask, "--cert", user.cert, "--key", user.key)

    without, shown = app.requests
    der = ssl.PEM_cert_to_DER_cert(Path(user.cert).read_text())
    assert (without["Client-Cert"], without["X-Dn"], without["X-Scheme"]) == (None, None, "https")
    assert (shown["Client-Cert"], shown["X-Dn"]) == (f":{base64.b64encode(der).decode()}:", "CN=someone")
