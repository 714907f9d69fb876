"""Name servers that trim, refuse, fail or lie."""

import ctypes
import signal

import pytest

from support.balancer import Balancer
from support.dns import A, AAAA, FORMERR, NOTIMP, NXDOMAIN, SERVFAIL, SRV, NameServer
from support.namespace import succeeds_in_a_namespace
from support.servers import run
from support.waiting import wait_until

EIGHT = [f"127.0.0.{number}" for number in range(1, 9)]


@pytest.fixture
def resolving(cleanup, balancer):
    def start(answer, backends=("app.test.:1",), dns=None, ttl=0, **settings):
        server = cleanup.enter_context(NameServer(answer, ttl))
        dns = {"servers": [server.address], "min_ttl": "20ms", **(dns or {})}
        return balancer(backends, dns=dns, **settings), server
    return start


def addresses(lb):
    return sorted(backend["address"].rpartition(":")[0] for backend in lb.api("upstreams/app")["backends"])


def wait_for_lookups(server, count=6):
    goal = len(server.questions) + count
    wait_until(lambda: len(server.questions) >= goal, "more lookups")


def asks_again_without_edns():
    """Newer versions of c-ares do so for that one question, and give no sign of it."""
    ctypes.CDLL("libcares.so.2").ares_version(ctypes.byref(version := ctypes.c_int()))
    return version.value >= 0x011600


@pytest.mark.parametrize("fault", [[SERVFAIL] * 2, [FORMERR]])
def test_a_server_that_trims_plain_answers_shows_all_backends(resolving, fault):
    faults = []
    lb, server = resolving(
        lambda _name, _kind, has_edns: faults.pop() if faults else EIGHT[:8 if has_edns else 3]
    )
    assert addresses(lb) == EIGHT

    faults += fault

    wait_for_lookups(server)
    hides_refusal = fault == [FORMERR] and asks_again_without_edns()
    assert lb.log.count("records now") == (3 if hides_refusal else 1) and addresses(lb) == EIGHT


@pytest.mark.parametrize("refusal", [FORMERR, NOTIMP, SERVFAIL, None])
def test_a_server_that_refuses_edns_is_asked_without(resolving, refusal):
    lb, _ = resolving(
        lambda _name, _kind, has_edns: refusal if has_edns else EIGHT, ["a.test.:1", "b.test.:2"]
    )

    wait_until(lambda: len(addresses(lb)) == 16, "both answers")


@pytest.mark.parametrize("family", ["prefer_ipv4", "both"])
@pytest.mark.parametrize("fault", [[NXDOMAIN], [[]], [SERVFAIL] * 2], ids=["no name", "no record", "failure"])
def test_one_bad_answer_takes_no_address_away(resolving, family, fault):
    faults = []
    lb, server = resolving(
        lambda _name, kind, _: ["::1"] if kind == AAAA else faults.pop() if faults else ["127.0.0.1"],
        dns={"family": family},
    )

    faults += fault

    wait_for_lookups(server, 10)
    assert "127.0.0.1" in addresses(lb) and lb.log.count("records now") == 1


def test_a_family_that_stays_away_makes_way_for_the_other(resolving):
    records = {A: ["127.0.0.1"], AAAA: ["::1"]}
    lb, _ = resolving(lambda _name, kind, _: records[kind], dns={"max_ttl": "200ms"})

    records[A] = []

    wait_until(lambda: addresses(lb) == ["[::1]"], "the other family")


def test_a_wrong_first_answer_is_soon_corrected(resolving):
    faults = [NXDOMAIN]
    lb, _ = resolving(
        lambda _name, kind, _: ["::1"] if kind == AAAA else faults.pop() if faults else ["127.0.0.1"], ttl=300
    )

    wait_until(lambda: addresses(lb) == ["127.0.0.1"], "the preferred family")


def test_a_service_keeps_its_targets_until_a_new_one_has_an_address(resolving):
    records = {"_app._tcp.test": [("old.test", 1)], "old.test": ["127.0.0.1"]}
    lb, server = resolving(
        lambda name, kind, _: records.get(name, SERVFAIL) if kind != AAAA else [], ["srv:_app._tcp.test."]
    )
    records["_app._tcp.test"] = [("new.test", 1)]
    wait_until(lambda: server.questions.count(("new.test", A)) > 4, "lookups of the new target")
    assert addresses(lb) == ["127.0.0.1"]

    records["new.test"] = ["127.0.0.2"]

    wait_until(lambda: addresses(lb) == ["127.0.0.2"], "the new target")


def test_no_cache_outlasts_max_ttl(resolving):
    records = ["127.0.0.1"]
    lb, _ = resolving(lambda *_: records, dns={"max_ttl": "100ms"}, ttl=3600)

    records[0] = "127.0.0.2"

    wait_until(lambda: addresses(lb) == records, "the new answer")


def search(program, directory):
    settings = directory / "resolv.conf"
    settings.write_text("nameserver 127.0.0.1\nsearch broken.test one.test two.test\n")
    run("mount", "--bind", settings, "/etc/resolv.conf")
    records = {"app.broken.test": SERVFAIL, "app.one.test": ["127.0.0.1"], "app.two.test": ["127.0.0.2"]}
    first = NameServer(lambda name, kind, _: records.get(name, NXDOMAIN) if kind == A else [], port=53)
    second = NameServer(lambda *_: ["127.0.0.3"], port=53, host="127.0.0.53")
    with first, second, Balancer(program, directory, ["app:1"], dns={"min_ttl": "20ms"}) as lb:
        lb.start()
        assert addresses(lb) == ["127.0.0.1"]

        for records["app.one.test"] in SERVFAIL, NXDOMAIN:
            wait_for_lookups(first, 10)
            assert addresses(lb) == ["127.0.0.1"]

        settings.write_text("nameserver 127.0.0.53\n")
        wait_until(lambda: addresses(lb) == ["127.0.0.3"], "the new server")


def test_a_search_goes_past_a_failing_domain_and_follows_resolv_conf(evenkeel, new_directory):
    assert succeeds_in_a_namespace(search, evenkeel, new_directory())


@pytest.mark.parametrize("target, certificate, tls, passes", [
    ("one.app.test", "one.app.test", {}, True),
    ("evil.test", "evil.test", {}, False),
    ("evilapp.test", "evilapp.test", {}, False),
    ("host.cloud.test", "app.test", {}, True),
    ("host.cloud.test", "host.cloud.test", {"ca": True}, True),
    ("one.app.test", "named.test", {"server_name": "named.test"}, True),
])
def test_a_service_answer_does_not_choose_any_name_to_check(
    resolving, backend, ca, monkeypatch, target, certificate, tls, passes
):
    monkeypatch.setenv("SSL_CERT_FILE", ca.cert)
    app = backend(tls=ca.issue(f"DNS:{certificate}").server())
    records = {SRV: [(target, app.port)], A: ["127.0.0.1"]}

    lb, _ = resolving(
        lambda _name, kind, _: records.get(kind, []), ["srv:_https._tcp.app.test."],
        tls={"ca": ca.cert} if "ca" in tls else tls,
    )

    assert lb.ask().status == (200 if passes else 502)
    checked = lb.command("check")
    assert ("set server_name" in checked.stdout + checked.stderr) == ("ca" in tls)


@pytest.mark.parametrize("during", ["start", "reload"])
def test_a_rotation_while_names_are_being_resolved_is_not_lost(
    evenkeel, cleanup, new_directory, backend, during
):
    directory, is_armed = new_directory(), [during == "start"]

    def rotate(*_):
        if is_armed.pop() if is_armed else False:
            (directory / "access.txt").rename(directory / "old.txt")
            wait_until(lambda: lb.process, "the process").send_signal(signal.SIGUSR1)
            return None
        return ["127.0.0.1"]

    server = cleanup.enter_context(NameServer(rotate, ttl=300))
    lb = cleanup.enter_context(Balancer(
        evenkeel, directory, [f"app.test.:{backend().port}"], dns={"servers": [server.address]},
        log={"access": "access.txt"},
    ))
    lb.start()
    if during == "reload":
        is_armed.append(True)
        assert lb.reload()

    wait_until(lambda: lb.ask() and (directory / "access.txt").exists(), "a new file")
    wait_until(lambda: (directory / "access.txt").read_text(), "a line in it")
