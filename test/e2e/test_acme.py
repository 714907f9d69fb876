"""Certificates from Pebble. Every directory is on loopback."""

import json
import shutil
import socket
import ssl
import stat
import subprocess
import threading
import time
from datetime import datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from support.acme import Authority, encoded, problem
from support.balancer import Balancer
from support.certificates import openssl, shown_by
from support.disk import Disk
from support.ports import free_port
from support.servers import curl, flawless_load
from support.waiting import wait_until

NAME = "site.test"
TOKEN = "a-token_of-22-characters"
HMAC = encoded(bytes(range(200, 232)))
# Time for a second order, on a slow machine.
LONG = 45


class Site:
    """A balancer that has yet to start, and its authority, which can reach only the ports in `reaches`."""

    def __init__(self, lb, make_authority, names, reaches):
        self.lb, self.port = lb, free_port()
        self.authority = make_authority(lb.port if "http" in reaches else free_port(),
                                        self.port if "tls" in reaches else free_port())
        self.tls = {"acme": list(names)}
        lb.acme = {"email": "ops@example.com", **self.authority.settings}
        lb.listeners.append({"name": "tls", "listen": f"127.0.0.1:{self.port}", "tls": self.tls})
        if "http" not in reaches:
            del lb.listeners[0]
        self.storage = lb.directory / "acme"
        self.file = self.storage / "certificates" / NAME / "certificate.pem"

    def status(self, name=NAME):
        return next(entry for entry in self.lb.api("certificates") if entry["names"] == [name])

    def shown(self, name=NAME):
        return shown_by(self.port, name)

    def wait_for_certificate(self, name=NAME, other_than=None):
        def is_there():
            status = self.status(name)
            return status["expires_at"] and not status["last_error"] and self.shown(name) != other_than
        wait_until(is_there, f"a certificate for {name}", LONG)
        return self.shown(name)

    def wait_for_error(self, text, name=NAME):
        wait_until(lambda: text in (self.status(name)["last_error"] or ""), f"the error {text!r}", LONG)

    def get(self, name=NAME, *options):
        return curl(f"https://{name}:{self.port}/", "--cacert", self.authority.root, "--resolve",
                    f"{name}:{self.port}:127.0.0.1", *options)

    def start(self):
        self.lb.start()
        return self.wait_for_certificate()

    def renewal(self):
        return datetime.fromisoformat(self.status()["next_renewal_at"]).timestamp()


@pytest.fixture
def new_site(evenkeel, cleanup, new_directory, ca, nginx):
    def make(names=(NAME,), reaches=("http", "tls"), wrapper=lambda directory: (), **pebble):
        directory = new_directory()
        lb = Balancer(evenkeel, directory, [nginx()], wrapper=wrapper(directory))
        made = Site(lb, lambda *ports: cleanup.enter_context(
            Authority(new_directory(), ca, *ports, **pebble)
        ),
                    names, reaches)
        cleanup.enter_context(lb)
        return made
    return make


@pytest.fixture
def site(new_site):
    return new_site()


def challenge(lb, host=NAME, token=TOKEN, *options):
    return curl(f"{lb.url}.well-known/acme-challenge/{token}", "-H", f"Host: {host}", *options)


def id_of(der):
    certificate = x509.load_der_x509_certificate(der)
    key = certificate.extensions.get_extension_for_class(x509.AuthorityKeyIdentifier).value.key_identifier
    serial = certificate.serial_number
    return f"{encoded(key)}.{encoded(serial.to_bytes(serial.bit_length() // 8 + 1, 'big'))}"


def test_http_01_comes_ahead_of_redirects_and_limits(new_site):
    site = new_site([NAME, "WWW.site.test."], reaches=["http"], certificateValidityPeriod=90 * 86400)
    site.lb.listeners[0] |= {"route": [{"redirect": "https://{host}{uri}"}], "allow": ["192.0.2.0/24"]}
    site.lb.acme["directory"] = f"https://authority.test:{site.authority.port}/dir"
    site.lb.dns = {"servers": [site.authority.dns.address]}
    first = site.start()
    site.wait_for_certificate("www.site.test")

    assert site.get().body == site.get("www.site.test").body == b"hello"
    assert site.shown(None) == first
    assert len(site.authority.orders) == 2 and site.authority.count("sign-me-up") == 1
    assert 58 < (site.renewal() - time.time()) / 86400 < 62
    modes = {stat.S_IMODE(path.stat().st_mode) for path in [site.storage, *site.storage.rglob("*")]}
    assert modes == {0o700, 0o600}
    assert site.lb.metric("certificate_expiry_timestamp_seconds", name=NAME) > time.time() + 89 * 86400
    assert site.lb.command("certificates").stdout.splitlines()[1].split()[:2] == [NAME, "acme"]
    assert json.loads(site.lb.command("certificates", "--json").stdout)[0] == site.status()


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_tls_alpn_01_works_where_clients_need_certificates(new_site, ca, protocol):
    site, client = new_site(reaches=["tls"]), ca.issue()
    site.tls["client_ca"] = ca.cert
    site.lb.listeners[0]["protocol"] = protocol
    site.start()

    assert site.get(NAME, "--cert", client.cert, "--key", client.key).body == b"hello"
    assert len(site.authority.orders) == 1


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_challenges_handshake_is_no_way_round_client_ca(new_site, ca, version):
    site = new_site(reaches=["tls"])
    site.tls["client_ca"] = ca.cert
    site.authority.intercept = lambda request, forward: None if request.step == "chalZ" else forward()
    site.lb.start()
    site.wait_for_error("cannot reach")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode, context.maximum_version = False, ssl.CERT_NONE, version
    context.set_alpn_protocols(["acme-tls/1"])

    with context.wrap_socket(
        socket.create_connection(("127.0.0.1", site.port)), server_hostname=NAME
    ) as client:
        client.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        assert (client.selected_alpn_protocol(), client.recv(100)) == ("acme-tls/1", b"")
        assert not client.session.has_ticket
    assert site.shown() is None
    site.lb.wait_for_log("there is no certificate yet")


def test_the_other_challenge_is_tried_if_one_fails(new_site):
    site = new_site(reaches=["tls"])
    site.lb.listeners.append({"listen": f"127.0.0.1:{site.lb.port}"})
    site.start()

    assert "the http-01 challenge failed: connection" in site.lb.log
    assert site.get().body == b"hello"


def test_external_account_binding_and_rejected_nonces(new_site):
    site = new_site(environment={"WFE_NONCEREJECT": 50}, externalAccountBindingRequired=True,
                    externalAccountMACKeys={"kid-1": HMAC})
    site.lb.start()
    site.wait_for_error("set eab in [acme]")
    site.lb.acme["eab"] = {"key_id": "kid-1", "hmac": encoded(bytes(32))}
    assert site.lb.reload()
    site.wait_for_error("unauthorized")
    site.lb.acme["eab"]["hmac"] = HMAC
    assert site.lb.reload()
    first = site.wait_for_certificate()
    assert site.get().body == b"hello"

    site.authority.requests.clear()
    site.file.unlink()
    assert site.lb.reload()
    site.wait_for_certificate(other_than=first)

    assert not any("externalAccountBinding" in (request.payload or {}) for request in site.authority.requests)
    shown = [site.lb.log, site.lb.command("check", "--print").stdout, json.dumps(site.lb.api("config")),
             site.file.with_name("state.json").read_text()]
    assert not any(HMAC[:12] in text for text in shown)


@pytest.mark.parametrize("kind", [["RSA"], ["EC", "-pkeyopt", "ec_paramgen_curve:P-384"]], ids=str)
def test_an_account_key_can_be_given(site, kind):
    site.storage.mkdir(0o755)
    (site.storage / "account.key").write_bytes(openssl("genpkey", "-algorithm", *kind))
    site.start()

    assert site.get().body == b"hello"
    assert stat.S_IMODE(site.storage.stat().st_mode) == 0o700


def test_a_damaged_account_key_is_left_alone_and_a_damaged_certificate_replaced(site):
    site.file.parent.mkdir(parents=True)
    site.file.write_text("-----BEGIN CERTIFICATE-----\n")
    site.file.with_name("state.json").write_text('{"failures": "many"')
    (key := site.storage / "account.key").write_text("damaged")
    site.lb.start()
    site.wait_for_error("account.key holds no private key")
    assert key.read_text() == "damaged"

    key.unlink()
    site.wait_for_certificate()


def test_only_challenges_for_our_names_are_answered(site):
    site.start()
    answer = challenge(site.lb).body

    assert answer.startswith(TOKEN.encode() + b".") and len(answer) == len(TOKEN) + 44
    assert challenge(site.lb, "SITE.test.:80", TOKEN, "--http2-prior-knowledge").body == answer
    for arguments in [["other.test"], [NAME, "short"], [NAME, TOKEN + "<b>"], [NAME, TOKEN + "/x"],
                      [NAME, TOKEN, "-XPOST"]]:
        assert challenge(site.lb, *arguments).body == b"hello", arguments

    del site.lb.listeners[1]
    assert site.lb.reload()
    assert challenge(site.lb).body == b"hello"
    wait_until(lambda: site.lb.api("certificates") == [], "the name to go")


def second_node(site, evenkeel, cleanup, directory, storage):
    """One that the authority cannot reach."""
    port = free_port()
    lb = cleanup.enter_context(
        Balancer(evenkeel, directory, site.lb.backends, acme={**site.lb.acme, "storage": str(storage)})
    )
    lb.listeners.append({"listen": f"127.0.0.1:{port}", "tls": {"acme": [NAME]}})
    lb.start()
    return port


def test_a_node_answers_the_challenge_of_another_with_its_key(site, evenkeel, cleanup, new_directory):
    first, storage = site.start(), new_directory()
    shutil.copy(site.storage / "account.key", storage)

    port = second_node(site, evenkeel, cleanup, new_directory(), storage)

    assert wait_until(lambda: shown_by(port, NAME), "its certificate") != first


def test_nodes_that_share_a_folder_order_once(site, evenkeel, cleanup, new_directory):
    both_run = threading.Event()
    site.authority.intercept = lambda request, forward: (
        request.step != "chalZ" or both_run.wait(LONG)
    ) and forward()
    site.lb.start()
    port = second_node(site, evenkeel, cleanup, new_directory(), site.storage)
    both_run.set()

    assert wait_until(lambda: shown_by(port, NAME), "its certificate") == site.wait_for_certificate()
    assert len(site.authority.orders) == 1


def test_renewals_under_load_fail_no_request(new_site):
    site = new_site(certificateValidityPeriod=6)
    shown = site.start()

    with flawless_load(site.lb, 4, keep_alive=False, url=f"https://127.0.0.1:{site.port}/"):
        for _ in range(2):
            shown = site.wait_for_certificate(other_than=shown)


def test_a_certificate_outlives_reload_upgrade_and_crash_without_the_authority(site):
    first = site.start()
    site.lb.wait_for_log("has a new certificate")
    record = site.file.with_name("state.json")
    wait_until(lambda: json.loads(record.read_text())["ask_at"] > 0, "any advice on when to renew")
    site.authority.intercept = lambda request, forward: None
    renewal = site.renewal()

    assert site.lb.reload() and site.shown() == first
    assert site.lb.upgrade() and site.shown() == first
    site.lb.crash()
    site.lb.start()

    assert site.shown() == first and site.renewal() == renewal and len(site.authority.orders) == 1


STEPS = [
    "dir", "nonce-plz", "sign-me-up", "order-plz", "authZ", "chalZ", "my-order", "finalize-order", "certZ"
]


@pytest.mark.parametrize(
    "step, reaches", [*((step, "http") for step in STEPS), ("authZ", "tls"), ("chalZ", "tls")]
)
def test_a_crash_at_any_step_is_recovered_from(new_site, step, reaches):
    site, reached, killed = new_site(reaches=[reaches]), threading.Event(), threading.Event()

    def hold_the_answer(request, forward):
        answer = forward()
        if request.step == step and not killed.is_set():
            reached.set()
            killed.wait(LONG)
        return answer

    site.authority.intercept = hold_the_answer
    site.lb.start()
    assert reached.wait(LONG)
    site.lb.crash()
    killed.set()
    site.start()

    assert site.get().body == b"hello"
    assert site.authority.count("finalize-order") == 1
    assert len(site.authority.orders) <= (2 if step in ("order-plz", "chalZ") else 1)


def test_a_crash_between_the_two_files_orders_nothing_more(site):
    record, before = site.file.with_name("state.json"), []
    site.authority.intercept = lambda request, forward: (
        request.step == "certZ" and before.append(record.read_text())) or forward()
    first = site.start()
    site.lb.wait_for_log("has a new certificate")
    site.lb.crash()
    record.write_text(before[0])

    assert site.start() == first and site.renewal() > time.time() + 86400


def test_an_upgrade_in_the_middle_of_an_order_continues_it(site):
    site.authority.intercept = lambda request, forward: (
        problem(500, "serverInternal") if request.step == "finalize-order" else forward())
    site.lb.start()
    site.wait_for_error("answered 500 serverInternal: as the test says")
    assert site.lb.upgrade()
    site.authority.intercept = lambda request, forward: forward()

    site.wait_for_certificate()
    assert len(site.authority.orders) == 1


def test_a_failing_name_holds_up_no_other_and_backs_off_across_restarts(new_site):
    site = new_site(["lost.site.test", "hung.site.test", NAME])
    ended = threading.Event()
    site.authority.intercept = lambda request, forward: (
        ended.wait(LONG) and None if "hung" in str(request.payload) else forward())
    site.start()
    site.wait_for_error("the tls-alpn-01 challenge failed", "lost.site.test")
    ended.set()
    waits_until = site.status("lost.site.test")["next_renewal_at"]

    assert site.lb.metric("acme_failing", name="lost.site.test") == 1
    assert site.lb.metric("acme_failing", name=NAME) == 0
    assert "There is trouble with" in site.lb.command("status").stdout
    assert "lost.site.test cannot get" in "".join(site.lb.api("overview")["certificate_problems"])
    site.lb.crash()
    site.lb.start()
    status = site.status("lost.site.test")
    assert "tls-alpn-01" in status["last_error"]
    gap = datetime.fromisoformat(status["next_renewal_at"]) - datetime.fromisoformat(waits_until)
    assert abs(gap.total_seconds()) <= 5


@pytest.mark.parametrize("step", ["dir", "nonce-plz", "order-plz"])
def test_retry_after_is_honoured_across_restarts(site, step):
    refusal = problem(429, "rateLimited", **{"Retry-After": "3600"})
    site.authority.intercept = lambda request, forward: refusal if request.step == step else forward()
    site.lb.start()
    site.wait_for_error("answered 429")
    site.lb.crash()
    site.lb.start()

    assert 3500 < site.renewal() - time.time() <= 3600
    assert site.authority.count(step) == 1


def test_an_authority_that_has_forgotten_the_account_gets_a_new_one(site):
    site.authority.intercept = lambda request, forward: None if request.step == "certZ" else forward()
    site.lb.start()
    site.wait_for_error("cannot reach")
    site.authority.pebble.kill()
    site.authority.pebble.start()
    site.authority.fetch_root()
    site.authority.intercept = lambda request, forward: forward()

    site.wait_for_certificate()
    assert site.get().body == b"hello"


def test_a_passing_404_costs_no_second_order(site):
    site.authority.intercept = lambda request, forward: (
        problem(
            404, "malformed"
        ) if request.step in ("authZ", "certZ") and site.authority.count(request.step) == 1
        else forward())
    site.start()

    assert len(site.authority.orders) == 1


def test_a_certificate_waits_until_it_is_valid(site):
    first = site.start()
    site.lb.wait_for_log("has a new certificate")

    def postdate(request, forward):
        if request.step != "certZ":
            return forward()
        key = json.loads(site.file.with_name("state.json").read_text())["order_key"].encode()
        subject, start = x509.Name.from_rfc4514_string(f"CN={NAME}"), datetime.now() + timedelta(days=1)
        key = serialization.load_pem_private_key(key, None)
        made = x509.CertificateBuilder(
            subject, subject, key.public_key(), 1, start, start + timedelta(days=9)
        )
        return 200, {}, made.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    site.authority.intercept = postdate
    site.file.unlink()
    assert site.lb.reload()
    site.lb.wait_for_log("has a new certificate", 2)

    assert site.shown() == first and site.file.exists()


def test_a_certificate_for_another_key_is_refused(site, ca):
    first, stray = site.start(), open(ca.issue(f"DNS:{NAME}").cert, "rb").read()
    site.authority.intercept = lambda request, forward: (
        200, {}, stray
    ) if request.step == "certZ" else forward()
    stored = site.file.read_text()
    site.lb.acme["directory"] += "?production"
    assert site.lb.reload()

    site.wait_for_error("its key does not match")
    assert site.shown() == first and site.file.read_text() == stored


def test_a_full_disk_places_no_order_and_touches_no_certificate(new_site):
    def on_tmpfs(directory):
        (directory / "acme").mkdir()
        mounts = f'mount -t tmpfs -o size=1m,mode=700 none {directory}/acme && exec "$@"'
        return ["unshare", "--map-root-user", "--mount", "sh", "-c", mounts, "sh"]

    site = new_site(wrapper=on_tmpfs)
    first = site.start()
    site.lb.wait_for_log("has a new certificate")
    disk = Disk(type(site.storage)(f"/proc/{site.lb.process.pid}/root{site.storage}"))
    file = disk.path / site.file.relative_to(site.storage)
    stored = file.read_text()
    disk.fill()
    site.lb.acme["directory"] += "?production"
    assert site.lb.reload()

    site.wait_for_error("no space left")
    assert (site.shown(), file.read_text(), len(site.authority.orders)) == (first, stored, 1)
    disk.free()
    site.wait_for_certificate(other_than=first)
    wait_until(lambda: file.read_text() != stored, "the new file")


def test_the_authoritys_advice_is_followed(site):
    later = time.time() + 86400
    site.authority.advice = lambda: (later, later + 60)
    first = site.start()
    wait_until(lambda: later - 1 <= site.renewal() <= later + 60, "the advice to be taken")
    assert f"/renewal-info/{id_of(first)}" in [request.path for request in site.authority.requests]

    def refuse_replacement(request, forward):
        return problem(409, "alreadyReplaced") if "replaces" in (request.payload or {}) else forward()

    site.authority.intercept = refuse_replacement
    site.authority.advice = lambda: (later, later + 60) if site.authority.orders[1:] else (
        later - 2e5, later - 1e5
    )
    site.wait_for_certificate(other_than=first)

    assert [order.get("replaces") for order in site.authority.orders] == [None, id_of(first), None]


def test_a_profile_is_asked_for_if_it_is_offered(site):
    site.authority.profiles = {"classic": "The usual", "shortlived": "Six days"}
    site.lb.acme["profile"] = "short"
    site.lb.start()
    site.wait_for_error('no profile "short"; it offers classic, shortlived')
    site.lb.acme["profile"] = "shortlived"
    assert site.lb.reload()

    site.wait_for_certificate()
    assert [order["profile"] for order in site.authority.orders] == ["shortlived"]


def test_files_serve_other_names_and_until_the_first_certificate(site, ca):
    identity = ca.issue(f"DNS:{NAME}")
    site.tls |= {"cert": identity.cert, "key": identity.key}
    site.authority.intercept = lambda request, forward: (200, {}, b"<html>")
    site.lb.start()
    site.wait_for_error("is not an ACME directory")
    assert site.shown() == identity.der

    site.authority.intercept = lambda request, forward: forward()
    site.wait_for_certificate(other_than=identity.der)
    assert site.shown("other.test") == identity.der


def test_check_touches_neither_the_network_nor_the_folder(site):
    site.lb.write_config()
    trace = site.lb.directory / "trace"
    subprocess.run(["strace", "-fo", trace, "-e", "trace=%network", "-E", "ASAN_OPTIONS=detect_leaks=0",
                    site.lb.program, "-c", site.lb.config_file, "check"], check=True)

    assert "AF_INET" not in trace.read_text() and not site.storage.exists()


@pytest.mark.parametrize("names, settings, cause", [
    (["*.site.test"], {}, "needs the DNS-01 challenge"),
    (["127.0.0.1"], {}, "is an IP address"),
    (["bücher.test"], {}, "host name in ASCII"),
    (["../site.test"], {}, "host name in ASCII"),
    ([NAME, "Site.test"], {}, "duplicate name"),
    ([], {}, "needs cert and key, or acme"),
    ([f"n{number}.test" for number in range(1001)], {}, "more than 1000 names"),
    ([NAME], None, "needs an [acme] table"),
    ([NAME], {"accept_terms": False}, "needs accept_terms = true"),
    ([NAME], {"email": "a@b, c@d"}, "one address"),
    ([NAME], {"directory": "http://authority.test/"}, "must begin with https://"),
    ([NAME], {"storage": "no/such"}, "there is no folder"),
    ([NAME], {"storage": "evenkeel.toml"}, "is not a folder"),
    ([NAME], {"eab": {"key_id": "k"}}, "hmac"),
    ([NAME], {"eab": {"key_id": "k", "hmac": "s3cret!"}}, "base64url"),
], ids=lambda value: str(value)[:30])
def test_bad_settings_are_config_errors(evenkeel, new_directory, names, settings, cause):
    acme = None if settings is None else {
        "accept_terms": True, "directory": "https://127.0.0.1:1/", **settings
    }
    lb = Balancer(evenkeel, new_directory(), ["127.0.0.1:1"], listener={"tls": {"acme": names}}, acme=acme)
    lb.write_config()

    result = lb.command("check")

    assert result.returncode == 2 and cause in result.stderr and "s3cret" not in result.stderr
