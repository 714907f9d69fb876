"""basic_auth and forward_auth."""

import base64
import json
import tomllib
from pathlib import Path

import pytest

from support.http2 import Http2
from support.servers import VERSIONS, curl, run
from support.waiting import wait_until
from support.wire import CHUNKED, LAST_CHUNK, chunk, request, response

CONF = Path(__file__).parents[2] / "conf"


def login(user, password):
    return "authorization: Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


@pytest.fixture
def users(new_directory):
    path = str(new_directory() / "htpasswd")
    run("htpasswd", "-cbB", path, "staff", "secret")
    return path


def test_each_hash_of_htpasswd_works(nginx, balancer, users):
    passwords = {kind: f"{kind}:é" + "long" * 9 * (kind != "d") for kind in "Bm25sd"}
    for kind, password in passwords.items():
        run("htpasswd", f"-b{kind}", users, kind, password)
    lb = balancer([nginx()], listener={"route": [{"basic_auth": {"file": users, "realm": 'The "back"'}}]})

    for version in VERSIONS:
        for kind, password in passwords.items():
            assert curl(lb.url, version, "-u", f"{kind}:{password}").body == b"hello", kind
            assert curl(lb.url, version, "-u", f"{kind}:x{password}").status == 401
    assert lb.ask()["WWW-Authenticate"] == r'Basic realm="The \"back\"", charset="UTF-8"'
    two = [login("staff", "secret"), login("B", "")]
    for headers in [login("nobody", passwords["2"])], [login("staff", "secret\0x")], two:
        assert lb.ask(headers=headers).status == 401


def test_no_worker_hashes_and_a_known_login_needs_no_hash(backend, balancer, users):
    run("htpasswd", "-bB", users, "late", "word")
    lb = balancer([backend()], listener={"route": [{"path": "/open"}, {"basic_auth": {"file": users}}]})
    assert lb.ask(headers=[login("staff", "secret")]).status == 200

    with lb.frozen("ek-hasher"):
        waiting = lb.connect().send(request("POST", headers=[login("late", "word"), CHUNKED]) + chunk(b"a"))
        lb.connect().send(request(headers=[login("late", "word")])).reset()
        assert lb.ask(target="/open").status == lb.ask(headers=[login("staff", "secret")]).status == 200
        assert waiting.is_silent()

    assert waiting.send(chunk(b"b") + LAST_CHUNK).read_message().body == b"ab"


def test_a_reload_ends_an_old_password_and_a_bad_file_is_refused(backend, balancer, users):
    lb = balancer(
        [backend()], listener={"route": [{"basic_auth": {"file": users}, "respond": {"body": "in"}}]}
    )
    assert lb.ask(headers=[login("staff", "secret")]).body == b"in"
    run("htpasswd", "-bB", users, "staff", "new")

    assert lb.reload()
    assert [lb.ask(headers=[login("staff", each)]).status for each in ("secret", "new")] == [401, 200]
    run("htpasswd", "-bp", users, "plain", "hunter2")
    assert not lb.reload() and f"{users}:2: " in lb.log and "hunter2" not in lb.log


def test_no_spelling_reaches_a_protected_path(backend, balancer, users):
    app = backend()
    lb = balancer(
        [app],
        listener={
            "route": [
                {"path_prefix": "/admin", "basic_auth": {"file": users}},
                {"path_prefix": "/app", "strip_prefix": True},
            ]
        },
    )
    climbing = "/x/..;/admin", "/x\\..\\admin", "/admin/../x", "/admin/..%2fx"
    for target in "/%61dmin", "/admin;x/y", "/app/admin", *climbing:
        assert lb.ask(target=target).status in (400, 401, 403), target
    assert not app.requests and lb.ask(target="/x;y/a%20b").status == 200


@pytest.fixture
def guarded(balancer):
    def start(app, server, route=(), sso=(), **settings):
        check = {"upstream": "sso", "path": "/check", "copy_headers": ["X-User", "X-Groups"]}
        return balancer(
            [app],
            listener={"request_id": True, "route": [{"forward_auth": check, **dict(route)}]},
            other_upstreams=[{"name": "sso", "backends": [server.address], **dict(sso)}],
            **settings
        )
    return start


def test_the_client_can_forge_nothing_for_the_server_or_the_backend(backend, origin, guarded):
    app = backend()
    lb = guarded(
        app,
        origin,
        {"request_headers": {"remove": ["X-U*"], "set": {"Who": "{header:X-User}{header:X-Groups}"}}},
        log={"access": "access.txt", "access_headers": ["X-User"]},
    )
    forged = [
        "X-User: root",
        "x_user: root",
        "X.Groups: root",
        "X-Groups: root",
        "X-Forwarded-Uri: /root",
        "X_Forwarded_Method: root",
        "X-Original-URL: /root",
        "X_Forwarded_Host: root",
        "If-None-Match: root",
    ]
    client = lb.connect().send(
        request("PUT", "//a?b", [*forged, "Cookie: c=1", CHUNKED])
        + chunk(b"body")
        + b"0\r\nX-Groups: root\r\n\r\n"
    )

    check = origin.accept().answer(headers=["X-User: staff", "X-Other: 1"])

    assert (check.start, check["X-Forwarded-Method"], check["X-Forwarded-Uri"]) == (
        "GET /check HTTP/1.1",
        "PUT",
        "/a?b",
    )
    assert (check["Cookie"], check["X-Forwarded-Host"], check.body) == (
        "c=1",
        "site.test",
        b"",
    ) and "root" not in str(check.lines)
    reply = client.read_message()
    received, = app.requests
    assert (reply.body, received["X-User"], received["Who"], received.trailers) == (
        b"body",
        "staff",
        "staff",
        [],
    )
    assert received["x_user"] is received["X.Groups"] is received["X-Groups"] is received["X-Other"] is None
    assert check["X-Request-Id"] == received["X-Request-Id"] == reply["X-Request-Id"]
    entry = json.loads(wait_until((lb.directory / "access.txt").read_text, "the log"))
    assert (entry["headers"], entry["tries"]) == ({"X-User": "staff"}, 1)


def test_a_limit_by_a_copied_header_counts_what_the_server_says(backend, origin, guarded):
    lb = guarded(backend(), origin, {"rate_limit": {"requests": 1, "per": "1h", "key": "header:X-User"}})
    client, server = lb.connect(), None
    for forged, user, status in ("1", "a", 200), ("2", "a", 429), ("2", "b", 200):
        client.send(request(headers=[f"X-User: {forged}"]))
        server = server or origin.accept()
        server.answer(headers=[f"X-User: {user}"])
        assert client.read_message().status == status


def test_a_refusal_is_logged_as_the_servers_and_grpc_is_told_to_log_in(backend, guarded):
    sso = backend()
    sso.status = 302
    lb = guarded(backend(), sso, log={"access": "access.txt"})
    stream = Http2(lb.connect(), is_client=True).open()
    stream.send_request("POST", "/a.B/C", ["content-type: application/grpc"], ends=True)

    assert stream.read_head()["grpc-status"] == "16"
    entry = json.loads(wait_until((lb.directory / "access.txt").read_text, "the log"))
    assert (entry["upstream"], entry["tried"]) == ("sso", [{"backend": sso.address, "outcome": "302"}])


def test_any_other_answer_goes_to_the_client(backend, origin, guarded):
    app = backend()
    client = guarded(app, origin).connect().send(request())
    server = origin.accept()
    server.answer(
        302, ["Location: /login", "Set-Cookie: a=1", "Set-Cookie: b=2", "Content-Type: text/html"], b"<a>"
    )

    reply = client.read_message()
    assert (reply.status, reply["Location"], reply["Content-Type"], reply.body) == (
        302,
        "/login",
        "text/html",
        b"<a>",
    )
    assert reply.values("Set-Cookie") == ["a=1", "b=2"]
    client.send(request("HEAD"))
    server.answer(401)
    assert client.read_head().status == 401
    assert client.ask(target="/open/../x").status == 400 and not app.requests


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"nonsense\r\n\r\n",
        response(body=b"cut")[:-1],
        response(body=bytes(2 << 20)),
        response(101, ["Connection: upgrade", "Upgrade: x"], None),
    ],
    ids=["silent", "malformed", "stalled", "huge", "upgrade"],
)
def test_a_failure_refuses(backend, origin, guarded, answer):
    app = backend()
    client = guarded(app, origin, sso={"response_timeout": "200ms"}).connect().send(request())
    server = origin.accept()
    server.read_message()
    server.socket.send(answer)
    assert client.read_message().status in (502, 504) and not app.requests


def test_a_waiting_request_outlasts_a_reload_and_one_that_leaves_ends_its_check(backend, origin, guarded):
    lb = guarded(backend(), origin)
    streams = [Http2(lb.connect(), is_client=True).open() for _ in range(2)]
    servers = []
    for stream in streams:
        stream.send_request("POST")
        stream.send_data(b"early")
        servers.append(origin.accept())
        servers[-1].read_message()
    lb.listeners[0]["route"], lb.other_upstreams = [], []
    assert lb.reload()

    streams[0].abort()
    assert servers[0].read_to_end(or_reset=True) == b""
    servers[1].send(response(204, body=None))
    streams[1].end()
    assert streams[1].read_message().body == b"early"


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("protocol", ["http1", "http2"])
def test_the_single_sign_on_example(nginx, backend, balancer, new_directory, version, protocol):
    listener, = tomllib.loads((CONF / "sso.toml").read_text())["listener"]
    del listener["listen"], listener["tls"]
    app, sso = backend(), nginx(http2=protocol == "http2", locations="""
        location = /api/authz/forward-auth {
            if ($cookie_session != good) { return 302 https://auth.example.com/?rd=$http_x_forwarded_uri; }
            add_header Remote-User staff; return 200;
        }""")
    lb = balancer(
        [app],
        listener=listener,
        other_upstreams=[{"name": "sso", "backends": [sso.address], "protocol": protocol}],
    )
    (upload := new_directory() / "upload").write_bytes(b"x" * 3_000_000)

    assert curl(lb.url + "a?b", version)["Location"] == "https://auth.example.com/?rd=/a?b"
    assert curl(lb.url, version, "-H", "Host: auth.example.com").body == b"hello"
    assert curl(lb.url + "a", version, "-b", "session=good", "-T", upload).body == upload.read_bytes()
    assert [each["Remote-User"] for each in app.requests] == ["staff"]
    sso.kill()
    assert curl(lb.url, version, "-b", "session=good").status == 502
