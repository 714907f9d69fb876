"""TLS from clients: terminated, or passed through by its server name."""

import contextlib
import hashlib
import random
import shutil
import socket
import ssl
import subprocess
import time
from pathlib import Path

import pytest

from support.certificates import Authority
from support.servers import run
from support.wire import Wire, request


def files(identity):
    return {"cert": identity.cert, "key": identity.key}


def s_client(lb, *options, text=""):
    command = ["openssl", "s_client", "-connect", f"127.0.0.1:{lb.port}", *map(str, options)]
    command += ["-nameopt", "oneline"]  # The default differs between versions.
    result = subprocess.run(command, input=text, capture_output=True, text=True, timeout=30)
    return result.stdout + result.stderr


def curl(lb, ca, *options):
    command = [
        "curl",
        "-sS",
        "--noproxy",
        "*",
        "--cacert",
        ca.cert,
        *options,
        f"https://127.0.0.1:{lb.port}/",
    ]
    return subprocess.run(command, capture_output=True, timeout=30).stdout


GET = "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"


@pytest.mark.parametrize("option, version", [("--http2", b"2"), ("--http1.1", b"1.1"), ("--no-alpn", b"1.1")])
@pytest.mark.parametrize("newest", ["1.2", "1.3"])
def test_curl_uploads_and_downloads(ca, backend, balancer, option, version, newest):
    app = backend()
    lb = balancer([app], listener={"tls": files(ca.issue())})
    data = random.randbytes(3_000_000)
    (lb.directory / "data").write_bytes(data)

    echoed = curl(
        lb,
        ca,
        option,
        "--tls-max",
        newest,
        "-H",
        "Expect:",
        "--data-binary",
        f"@{lb.directory}/data",
        "-w",
        "%{http_version}",
    )

    assert hashlib.sha256(echoed).digest() == hashlib.sha256(data + version).digest()
    assert app.requests[0]["X-Forwarded-Proto"] == "https"


def test_h2load_over_tls(ca, nginx, balancer):
    lb = balancer([nginx()], listener={"tls": files(ca.issue())}, server={"workers": 2})
    assert b"3000 succeeded" in run("h2load", "-n3000", "-c8", "-m16", f"https://127.0.0.1:{lb.port}/")


def test_a_chain_is_sent_whole(ca, backend, balancer):
    middle = ca.delegate()
    leaf = middle.issue()
    with open(leaf.cert, "a") as chain:
        chain.write(Path(middle.cert).read_text())
    app = backend()

    assert curl(balancer([app], listener={"tls": files(leaf)}), ca) == app.name.encode()


def test_the_certificate_is_chosen_by_name_and_by_what_the_client_can_use(ca, origin, balancer):
    others = [
        ca.issue("DNS:*.b.test", subject="wild"),
        ca.issue("DNS:one.b.test", subject="ec"),
        ca.issue("DNS:one.b.test", subject="rsa", rsa=True),
    ]
    lb = balancer(
        [origin],
        listener={
            "tls": {
                **files(ca.issue("DNS:a.test", subject="default")),
                "certificates": [files(other) for other in others],
            }
        },
    )

    for options, subject in [
        (["-noservername"], "default"),
        (["-servername", "x.y.b.test"], "default"),
        (["-servername", "b.test"], "default"),
        (["-servername", "Two.B.test"], "wild"),
        (["-servername", "one.b.test"], "ec"),
        (["-servername", "one.b.test", "-sigalgs", "rsa_pss_rsae_sha256"], "rsa"),
        (["-servername", "one.b.test", "-tls1_2", "-cipher", "aRSA"], "rsa"),
    ]:
        assert f"subject=CN = {subject}\n" in s_client(lb, *options)


def test_min_version(ca, origin, balancer):
    lb = balancer([origin], listener={"tls": {**files(ca.issue()), "min_version": "1.3"}})
    assert "alert protocol version" in s_client(lb, "-tls1_2") and "New, TLSv1.3" in s_client(lb)


@pytest.mark.parametrize("mode", [{}, {"client_auth": "optional"}], ids=["required", "optional"])
def test_client_certificates_are_checked(ca, backend, balancer, mode):
    app, clients = backend(), Authority(ca.directory)
    lb = balancer([app], listener={"tls": {**files(ca.issue()), "client_ca": clients.cert, **mode}})

    for identity, admitted in (
        (None, bool(mode)),
        (ca.issue(), False),
        (clients.issue(days=-1), False),
        (clients.issue(), True),
    ):
        options = ["--cert", identity.cert, "--key", identity.key] if identity else []
        assert curl(lb, ca, *options) == app.name.encode() * admitted


@pytest.mark.parametrize("version", ["-tls1_2", "-tls1_3"])
def test_sessions_resume_across_workers_reloads_and_upgrades(ca, backend, balancer, version):
    lb = balancer([backend()], listener={"tls": files(ca.issue())}, server={"workers": 2})
    session = lb.directory / "session"

    def resumes():
        return "Reused, " in s_client(lb, version, "-ign_eof", "-sess_in", session, text=GET)

    with lb.frozen("ek-worker-0"):
        assert "New, " in s_client(lb, version, "-ign_eof", "-sess_out", session, text=GET)
    with lb.frozen("ek-worker-1"):
        assert resumes()
    lb.listeners[0]["tls"] = files(ca.issue())
    assert lb.reload() and resumes()
    assert lb.upgrade() and resumes()

    lb.listeners[0]["tls"]["client_ca"] = ca.cert
    assert lb.reload() and not resumes()


def test_a_renewed_certificate_is_picked_up_and_its_expiry_shown(ca, backend, balancer):
    old, new = ca.issue(days=-1, subject="old"), ca.issue(days=30, subject="new")
    lb = balancer([backend()], listener={"tls": files(old)})
    lb.wait_for_log(f"the certificate in {old.cert} expired")

    shutil.copy(new.cert, old.cert)
    assert not lb.reload()
    assert f"{old.key} does not match" in lb.log and "CN = old" in s_client(lb)
    shutil.copy(new.key, old.key)
    assert lb.reload()

    assert "CN = new" in s_client(lb)
    assert lb.metric("certificate_expiry_timestamp_seconds", listener="web") == pytest.approx(
        time.time() + 30 * 86400, abs=600
    )
    run("promtool", "check", "metrics", input=lb.admin("/metrics").body)


def test_plain_http_is_told_so_and_failed_handshakes_are_logged_at_a_bounded_rate(ca, backend, balancer):
    app = backend()
    lb = balancer([app], listener={"tls": files(ca.issue()), "header_timeout": "1s"})

    reply = lb.ask()
    assert reply.status == 400 and reply.body.endswith(b"sent to a TLS port; use https://\n")
    for _ in range(30):
        lb.connect().send(b"\x16\x03\x01\0\4junk").read_to_end(or_reset=True)
    assert lb.connect().send(b"\x16\x03").is_closed()

    assert 1 <= lb.log.count("was turned away") <= 2
    assert curl(lb, ca) == app.name.encode()
    lb.wait_for_metric("connections", 0)


def test_a_tcp_listener_terminates_tls_for_redis(ca, redis, balancer):
    lb = balancer([redis], listener={"protocol": "tcp", "tls": files(ca.issue())})
    assert run("redis-cli", "-p", str(lb.port), "--tls", "--cacert", ca.cert, "ping") == b"PONG\n"


def routed(balancer, default, a, b, **listener):
    routes = [{"sni": "a.test", "upstream": "a"}, {"sni": ["other.test", "*.b.test"], "upstream": "b"}]
    others = [{"name": name, "backends": [app.address]} for name, app in (("a", a), ("b", b))]
    return balancer(
        [default], listener={"protocol": "tcp", "route": routes, **listener}, other_upstreams=others
    )


def ask_by_name(lb, name):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with Wire(
        context.wrap_socket(socket.create_connection(("127.0.0.1", lb.port)), server_hostname=name)
    ) as wire:
        return wire.ask().body.decode()


@pytest.mark.parametrize("terminates", [False, True])
def test_the_server_name_chooses_the_upstream(ca, fleet, balancer, terminates):
    identity = ca.issue(subject="the-end")
    default, a, b = fleet(3, tls=None if terminates else identity.server())
    lb = routed(balancer, default, a, b, **{"tls": files(identity)} if terminates else {})

    names = ["A.test", "x.y.b.test", "b.test", None]
    assert [ask_by_name(lb, name) for name in names] == [a.name, b.name, default.name, default.name]
    if not terminates:
        assert "CN = the-end" in s_client(lb, "-servername", "a.test")


def test_a_client_hello_may_come_in_pieces(fleet, balancer):
    default, a, b = fleet(3, manual=True)
    lb = routed(balancer, default, a, b)
    outgoing = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        ssl.create_default_context().wrap_bio(
            ssl.MemoryBIO(), outgoing, server_hostname="a.test"
        ).do_handshake()
    message = outgoing.read()[5:]
    records = b"".join(
        b"\x16\3\1" + len(part).to_bytes(2, "big") + part
        for part in (message[:2], message[2:150], message[150:])
    )
    client = lb.connect()

    for start in range(0, len(records), 70):
        assert client.is_silent(0.01)
        client.send(records[start:start + 70])

    assert a.accept().read(len(records)) == records
    lb.connect().send(request())
    assert default.accept().read_head().method == "GET"
    a.stop()


@pytest.mark.parametrize("version", ["-tls1_2", "-tls1_3"])
def test_a_session_resumes_only_under_its_own_name(ca, backend, balancer, version):
    lb = balancer([backend()], listener={"tls": files(ca.issue())})
    session = lb.directory / "session"

    def visit(name, *options):
        return s_client(lb, version, "-ign_eof", "-servername", name, *options, session, text=GET)

    visit("a.test", "-sess_out")

    assert "Reused, " in visit("a.test", "-sess_in")
    assert "New, " in visit("b.test", "-sess_in")


@pytest.mark.parametrize("has_certificate", [False, True])
def test_tickets_are_not_chained_past_a_client_certificate(ca, backend, balancer, has_certificate):
    own = ca.issue()
    demand = {"client_ca": ca.cert} if has_certificate else {}
    lb = balancer([backend()], listener={"tls": {**files(ca.issue()), **demand}})
    session = lb.directory / "session"
    s_client(lb, "-ign_eof", "-cert", own.cert, "-key", own.key, "-sess_out", session, text=GET)

    resumed = s_client(lb, "-ign_eof", "-sess_in", session, text=GET)

    assert "Reused, " in resumed and ("New Session Ticket" in resumed) != has_certificate


def test_a_client_of_another_protocol_is_refused(ca, backend, balancer):
    lb = balancer([backend()], listener={"tls": files(ca.issue())})
    assert "no application protocol" in s_client(lb, "-alpn", "imap")


@pytest.mark.parametrize("is_whole", [False, True])
def test_tcp_passes_on_whether_tls_ended_with_its_alert(ca, backend, balancer, is_whole):
    origin = backend(manual=True, tls=ca.issue().server())
    lb = balancer([origin], listener={"protocol": "tcp", "tls": files(ca.issue())}, tls={"ca": ca.cert})
    context = ssl.create_default_context(cafile=ca.cert)
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    with context.wrap_socket(
        lb.connect().socket, server_hostname="127.0.0.1", suppress_ragged_eofs=False
    ) as client:
        server = origin.accept().send(b"x")
        assert client.recv(1) == b"x"

        if is_whole:
            server.socket.setblocking(False)
            with contextlib.suppress(ssl.SSLWantReadError):
                server.socket.unwrap()
            assert client.recv(1) == b""
        else:
            server.half_close()
            with pytest.raises(ssl.SSLError, match="EOF"):
                client.recv(1)


@pytest.mark.parametrize(
    "valid_names, rsa", [("DNS:a.test", False), ("DNS:a.test", True), ("DNS:*.test.test", False)]
)
def test_a_valid_certificate_goes_before_an_expired_one(ca, backend, balancer, valid_names, rsa):
    name = "a.test.test" if "*" in valid_names else "a.test"
    expired, valid = ca.issue(f"DNS:{name}", days=-1), ca.issue(valid_names, rsa=rsa)
    lb = balancer([backend()], listener={"tls": {**files(expired), "certificates": [files(valid)]}})

    assert "Verification: OK" in s_client(lb, "-servername", name, "-CAfile", ca.cert)


def test_a_tcp_listener_offers_its_alpn_and_passes_the_choice_on(ca, backend, balancer):
    context = ca.issue().server()
    context.set_alpn_protocols(["http/1.1", "h2"])
    origin = backend(manual=True, tls=context)
    listener = {"protocol": "tcp", "tls": {**files(ca.issue()), "alpn": ["h2", "http/1.1"]}}
    lb = balancer([origin], listener=listener, tls={"ca": ca.cert})
    client = ssl.create_default_context(cafile=ca.cert)
    client.set_alpn_protocols(["http/1.1", "h2"])

    with client.wrap_socket(lb.connect().socket, server_hostname="127.0.0.1") as secure:
        assert secure.selected_alpn_protocol() == origin.accept().socket.selected_alpn_protocol() == "h2"
    assert "no application protocol" in s_client(lb, "-alpn", "imap")
