"""TLS to backends, for traffic and probes."""

import os
import shutil
import ssl
import subprocess
from pathlib import Path

import pytest

from support.balancer import Balancer, line
from support.certificates import Authority, openssl
from support.servers import run
from support.waiting import wait_until
from support.wire import request, response

FAST = {"interval": "50ms"}


def test_the_name_is_sent_and_checked(ca, backend, balancer):
    context = ca.issue("DNS:localhost,DNS:*.api.test,IP:127.0.0.1").server()
    app = backend(tls=context)
    lb = balancer([app], tls={"ca": ca.cert})
    assert lb.ask().status == 200

    lb.backends = [f"localhost:{app.port}"]
    assert lb.reload() and lb.ask().status == 200

    lb.upstream["tls"]["server_name"] = "one.api.test"
    assert lb.reload() and lb.ask().status == 200
    assert context.names == [None, "localhost", "one.api.test"]


def test_https_backends_are_checked_against_the_systems_authorities(ca, backend, balancer, monkeypatch):
    secure, plain = backend(tls=ca.issue().server()), backend()
    trusted = ca.directory / "system.crt"
    shutil.copy(Authority(ca.directory).cert, trusted)
    monkeypatch.setenv("SSL_CERT_FILE", str(trusted))
    lb = balancer([f"https://{secure.address}", plain], passive={"enabled": False})
    assert {lb.ask().body for _ in range(4)} == {plain.name.encode()}

    shutil.copy(ca.cert, trusted)
    assert lb.reload()

    assert {lb.ask().body for _ in range(4)} == {plain.name.encode(), secure.name.encode()}


@pytest.mark.parametrize("make_context, cause, error", [
    (lambda ca: ca.issue(days=-1).server(), "certificate expired", "tls_certificate_error"),
    (lambda ca: ca.issue("DNS:other.test").server(), "it is not for 127.0.0.1", "tls_certificate_error"),
    (lambda ca: Authority(ca.directory).issue().server(), "its issuer is unknown", "tls_certificate_error"),
    (lambda ca: ca.issue().server(clients_of=ca), "requires a client certificate", "tls_protocol_error"),
])
def test_a_tls_failure_has_a_cause(ca, backend, balancer, make_context, cause, error):
    app = backend(tls=make_context(ca))
    lb = balancer([app], tls={"ca": ca.cert})

    assert lb.ask()["Proxy-Status"] == f"evenkeel; error={error}"
    assert lb.metric("backend_failures_total", reason="tls") == 1
    assert app.requests == []

    lb.health_check = FAST
    assert lb.reload()
    lb.wait_for_log(line(app, "removed (3x fail)"))
    assert cause in lb.log


def test_a_tcp_probe_sees_that_a_client_certificate_is_wanted(ca, backend, balancer):
    strict, easy = backend(tls=ca.issue().server(clients_of=ca)), backend(tls=ca.issue().server())
    lb = balancer([strict, easy], tls={"ca": ca.cert}, health_check={**FAST, "type": "tcp"})

    lb.wait_for_log(line(strict, "removed (3x fail): TLS: the backend requires a client certificate"))

    assert lb.metric("backend_probes_total", backend=easy.address, result="failure") == 0


def test_http2_is_asked_for_by_alpn(ca, nginx, balancer):
    lb = balancer([nginx(http2=True, identity=ca.issue())], tls={"ca": ca.cert}, protocol="http2")
    assert lb.ask().body == b"hello"


def test_a_plaintext_port_is_named_as_such(ca, nginx, balancer):
    lb = balancer([nginx()], tls={"ca": ca.cert}, health_check=FAST)
    lb.wait_for_log("the backend does not speak TLS on this port")


def test_a_silent_handshake_times_out_and_the_request_moves(ca, origin, backend, balancer):
    other = backend(tls=ca.issue().server())
    lb = balancer([origin, other], tls={"ca": ca.cert}, balance="first", connect_timeout="1s")

    assert lb.ask("POST", body=b"unsent").body == b"unsent"


def test_skipping_verification_warns_at_each_start_and_reload(ca, backend, balancer):
    app = backend(tls=ca.issue("DNS:other.test", days=-1).server())
    lb = balancer([app], tls={"insecure_skip_verify": True}, health_check=FAST)

    assert lb.ask().status == 200
    wait_until(lambda: app.probes, "a probe")
    assert lb.reload()
    assert lb.log.count("insecure_skip_verify") == 2


def test_probes_can_differ_from_traffic(ca, backend, balancer):
    app, sidecar = backend(), backend(tls=ca.issue().server())
    lb = balancer([app], health_check={**FAST, "port": sidecar.port, "tls": True})
    lb.wait_until_down(app)

    lb.health_check["insecure_skip_verify"] = True
    assert lb.reload()

    lb.wait_until_up(app)
    assert lb.ask().status == 200
    lb.wait_for_log("insecure_skip_verify")


def test_a_reload_keeps_connections_unless_the_identity_changes(ca, backend, balancer):
    app = backend(tls=ca.issue().server(clients_of=ca), manual=True)
    first, second = ca.issue(subject="first"), ca.issue(subject="second")
    lb = balancer([app], tls={"ca": ca.cert, "cert": first.cert, "key": first.key}, keepalive_timeout="1m")
    client = lb.connect().send(request())
    server = app.accept()
    server.answer()
    client.read_message()
    assert lb.reload()
    client.send(request())
    server.read_message()

    shutil.copy(second.cert, first.cert)
    shutil.copy(second.key, first.key)
    assert lb.reload()
    server.send(response())
    client.read_message()
    client.send(request())

    assert "first" in str(server.socket.getpeercert()["subject"]) and server.is_closed()
    assert "second" in str(app.accept().socket.getpeercert()["subject"])


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_sessions_are_resumed_across_reloads_too(ca, backend, balancer, version):
    app = backend(tls=ca.issue().server(newest=version))
    lb = balancer([app], tls={"ca": ca.cert}, keepalive_timeout=0)

    lb.responders(requests=3)
    assert lb.reload()
    lb.ask()

    assert app.resumptions == [False, True, True, True]


def test_large_bodies_pass_both_ways(ca, backend, balancer):
    lb = balancer([backend(tls=ca.issue().server())], tls={"ca": ca.cert})
    body = os.urandom(20 << 20)
    client = lb.connect()

    for _ in range(2):
        assert client.ask("PUT", body=body).body == body


def test_a_slow_client_holds_a_tls_backend_back(ca, backend, balancer):
    app = backend(tls=ca.issue().server(), manual=True)
    lb = balancer([app], tls={"ca": ca.cert})
    lb.connect().send(request())
    server = app.accept()
    server.read_head()

    server.send(response(headers=[f"Content-Length: {1 << 30}"], body=None))

    server.socket.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(1024):
            server.send(bytes(1 << 16))


@pytest.mark.parametrize("says_goodbye", [True, False])
def test_only_a_closing_alert_completes_a_body_without_a_length(ca, backend, balancer, says_goodbye):
    app = backend(tls=ca.issue().server(), manual=True)
    client = balancer([app], tls={"ca": ca.cert}).connect().send(request())
    server = app.accept()
    server.read_head()
    server.send(response(body=None) + b"some")
    client.read_head()
    assert client.read_chunk() == b"some"

    if says_goodbye:
        server.socket.unwrap()
    server.close()

    assert client.read_chunk() == b"" if says_goodbye else client.is_closed()


def test_tcp_is_relayed_to_redis_over_mutual_tls(ca, redis, balancer):
    identity = ca.issue()
    redis.serve_tls(identity, ca)
    lb = balancer(
        [redis],
        listener={"protocol": "tcp"},
        tls={"ca": ca.cert, "cert": identity.cert, "key": identity.key},
        health_check={**FAST, "send": "PING\r\n", "expect": "+PONG"},
    )
    value = os.urandom(1 << 20).hex().encode()

    run("redis-cli", "-p", str(lb.port), "-x", "set", "key", input=value)

    assert run("redis-cli", "-p", str(lb.port), "get", "key").strip() == value
    client = lb.connect().send(b"PING\r\n")
    assert client.read_line() == "+PONG"
    client.half_close()
    assert client.read_to_end() == b""
    wait_until(lambda: lb.metric("backend_probes_total", result="success") > 1, "probes")
    assert lb.metric("backend_failures_total") == 0


def test_check_names_each_bad_file(ca, evenkeel):
    one, other = ca.issue(), ca.issue()
    locked, der, cut = (str(ca.directory / name) for name in ("locked.key", "ca.der", "cut.crt"))
    openssl("pkey", "-in", one.key, "-aes128", "-passout", "pass:secret", "-out", locked)
    openssl("x509", "-in", ca.cert, "-outform", "DER", "-out", der)
    Path(cut).write_text(Path(ca.cert).read_text()[:200])

    for tls, complaint in [
        ({"ca": "missing.crt"}, "missing.crt: no such file"),
        ({"ca": one.key}, f"{one.key} holds no certificate"),
        ({"ca": der}, "looks like DER"),
        ({"ca": cut}, "damaged certificate"),
        ({"cert": one.cert}, "cert needs key"),
        ({"cert": one.cert, "key": other.key}, f"{other.key} does not match the certificate"),
        ({"cert": one.cert, "key": locked}, "passphrase"),
    ]:
        config = Balancer(evenkeel, ca.directory, ["a:1"], tls=tls)
        config.write_config()
        result = subprocess.run([evenkeel, "check", "-c", config.config_file], capture_output=True, text=True)
        assert result.returncode == 2
        assert result.stderr.startswith(f"{config.config_file}:") and complaint in result.stderr


def ask_for(lb, host):
    return lb.connect().send(f"GET / HTTP/1.1\r\nHost: {host}\r\n\r\n".encode()).read_message()


def test_the_requests_host_can_be_the_server_name(ca, backend, balancer):
    context = ca.issue("DNS:*.site.test").server()
    app = backend(tls=context)
    lb = balancer([app], tls={"ca": ca.cert, "server_name": "{host}"}, keepalive_timeout="1m")

    hosts = ["a.site.test", "B.site.test:8443", "a.site.test.", "b.site.test"]
    assert {ask_for(lb, host).status for host in hosts} == {200}
    assert context.names == ["a.site.test", "b.site.test"]

    assert {ask_for(lb, host).status for host in ["other.test"] * 8} == {502}
    assert lb.metric("backend_failures_total") == 0 and ask_for(lb, ".site.test").status == 502

    assert {ask_for(lb, f"n{number}.site.test").status for number in range(80)} == {200}
    assert run("ss", "-Htn", "state", "established", f"dport = :{app.port}").count(b"\n") == 64


def test_probes_then_ask_for_their_own_host(ca, backend, balancer):
    context = ca.issue("DNS:site.test").server()
    app = backend(tls=context)
    lb = balancer([app], tls={"ca": ca.cert, "server_name": "{host}"}, health_check=dict(FAST))
    wait_until(lambda: lb.describe(app)["probes_passed_in_a_row"], "a pass")

    lb.health_check["host"] = "other.test"
    assert lb.reload()

    lb.wait_for_log("certificate name mismatch: it is not for other.test")
