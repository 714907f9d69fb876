"""Balancers that share verdicts and overrides through Debian's nats-server."""

import json
import signal

import pytest

from support.nats import Bucket, Creds, nats_cluster
from support.processes import pause
from support.servers import Haproxy, Nats, flawless_load
from support.waiting import Stopwatch, wait_until


@pytest.fixture
def nats(cleanup, new_directory):
    return cleanup.enter_context(Nats(new_directory()))


@pytest.fixture
def relay(cleanup, new_directory, nats):
    """A way to `nats` that can be cut for one node alone."""
    return cleanup.enter_context(Haproxy(new_directory(), nats.address))


@pytest.fixture
def bucket(cleanup, nats):
    return Bucket(cleanup, nats)


@pytest.fixture
def node(balancer):
    """Starts a balancer whose probes carry its name, so that a backend can fail just those."""
    def start(name, servers, backends, interval="50ms", server=None, **cluster):
        return balancer(
            backends,
            server=server,
            health_check={"interval": interval, "host": name},
            cluster={
                "nats": [f"nats://{each.address}" for each in servers],
                "node": name,
                "heartbeat": "500ms",
                **cluster,
            },
        )
    return start


def fail_probes_from(app, *names):
    app.answer_probes(lambda probe: 503 if probe["Host"] in names else 200)


def wait_until_met(*nodes):
    for lb in nodes:
        wait_until(lambda: (view := lb.api("cluster"))["connected"] and len(view["nodes"]) == len(nodes)
                   and all(each["backends"] for each in view["nodes"]), "the nodes to meet", patience=60)


def seconds_until_all_have(nodes, app, state):
    watch = Stopwatch()
    for lb in nodes:
        wait_until(
            lambda: watch.tick() and lb.describe(app)["state"] == state, f"{state} on every node", patience=60
        )
    return watch.seconds


@pytest.mark.timeout(300)
def test_three_balancers_on_three_servers(nginx, backend, node, cleanup, new_directory):
    servers = nats_cluster(cleanup, new_directory)
    a, b, disputed = nginx(), nginx(), backend()
    nodes = one, two, three = [
        node(name, servers, [a, b, disputed], policy="quorum") for name in ("one", "two", "three")
    ]
    wait_until_met(*nodes)

    one.set_state(a, "draining")
    assert seconds_until_all_have(nodes, a, "draining") < 1
    fail_probes_from(disputed, "one")
    one.wait_for_log("stays up by the cluster's vote (3x fail)")
    assert one.describe(disputed)["eligible"] and "removed" not in one.log
    fail_probes_from(disputed)

    for server, state in zip(servers, ["disabled", "ready", "draining"]):
        server.kill()
        one.set_state(a, state)
        assert seconds_until_all_have(nodes, a, state) < 10
        server.start()
        wait_until_met(*nodes)

    with flawless_load(one, connections=4):
        for server in servers:
            server.kill()
        for lb in nodes:
            lb.wait_for_metric("cluster_nodes", 1)
        assert "NATS is out of reach" in one.set_state(a, "ready")["warnings"][0]
        three.set_state(b, "disabled")
    for server in servers:
        server.start()
    seconds_until_all_have(nodes, a, "ready")
    seconds_until_all_have(nodes, b, "disabled")
    wait_until_met(*nodes)
    seconds_until_all_have([node("late", servers, [a, b])], b, "disabled")


@pytest.mark.parametrize("policy, failing_nodes, is_up_on_one, is_up_on_three", [
    ("local", ["one", "two"], False, True),
    ("any", ["one", "two"], True, True),
    ("any", ["one", "two", "three"], False, False),
    ("quorum", ["one"], True, True),
    ("quorum", ["one", "two"], False, False),
])
def test_a_policy_decides_whose_view_counts(
    backend, nats, node, policy, failing_nodes, is_up_on_one, is_up_on_three
):
    app = backend()
    nodes = one, _, three = [node(name, [nats], [app], policy=policy) for name in ("one", "two", "three")]
    wait_until_met(*nodes)

    fail_probes_from(app, *failing_nodes)

    for lb, is_up in (one, is_up_on_one), (three, is_up_on_three):
        wait_until(
            lambda: {
                each["name"] for each in lb.api("cluster")["nodes"] if not each["backends"][0]["healthy"]
            }
            == set(failing_nodes),
            "the views",
        )
        wait_until(lambda: lb.ask().status == (200 if is_up else 502), "the verdict")
        assert lb.metric("cluster_disputed_backends") == (len(failing_nodes) < 3)
    if policy == "quorum" and not is_up_on_three:
        assert three.describe(app)["reason"] == "outvoted: only 1 of 3 nodes see it up"
        assert three.api("cluster")["disputed"] == [
            {"id": f"app@{app.address}", "up": ["three"], "down": ["one", "two"]}
        ]


@pytest.mark.parametrize("end, silent", [("crash", ["two"]), ("stop", [])])
def test_a_node_that_goes_stops_counting(backend, nats, node, end, silent):
    app = backend()
    one, two = (node(name, [nats], [app], policy="any") for name in ("one", "two"))
    wait_until_met(one, two)
    fail_probes_from(app, "one")
    one.wait_for_log("stays up")

    getattr(two, end)()

    one.wait_until_down(app)
    assert one.api("cluster")["silent"] == silent
    late = node("late", [nats], [app])
    wait_until_met(one, late)


@pytest.mark.parametrize("leaves", [False, True])
def test_a_reload_that_ends_the_voting_returns_to_the_local_view(backend, nats, node, leaves):
    app = backend()
    one, two = (node(name, [nats], [app], policy="any") for name in ("one", "two"))
    wait_until_met(one, two)
    fail_probes_from(app, "one")
    one.wait_for_log("stays up")

    one.cluster = None if leaves else {**one.cluster, "policy": "local"}
    assert one.reload()

    one.wait_until_down(app)


def test_the_local_circuit_always_applies(fleet, nats, node):
    good, bad = fleet(2)
    bad.status = 500
    one, two = (node(name, [nats], [good, bad], policy="any") for name in ("one", "two"))
    wait_until_met(one, two)
    one.ask_until_ejected(bad)
    assert one.responders() == {good} and two.describe(bad)["eligible"]


def test_conflicting_overrides_end_the_same_even_if_the_bucket_is_lost(fleet, nats, node):
    a, b, _ = backends = fleet(3)
    nodes = one, two = [node(name, [nats], backends) for name in ("one", "two")]
    wait_until_met(*nodes)
    one.set_state(b, "disabled")
    seconds_until_all_have(nodes, b, "disabled")
    two.wait_for_log("by an operator on one")

    nats.kill()
    one.set_state(a, "draining")
    two.set_state(a, "disabled")
    nats.wipe()
    nats.start()

    wait_until_met(*nodes)
    nodes.append(node("late", [nats], backends))
    wait_until(lambda: len({json.dumps(lb.api("config")["overrides"]) for lb in nodes}) == 1, "agreement")
    assert len(nodes[2].api("config")["overrides"]["states"]) == 2


def test_a_node_that_starts_without_nats_serves_and_its_override_outranks_older_ones(
    fleet, nats, relay, node, bucket
):
    a, b = fleet(2)
    one = node("one", [nats], [a, b])
    wait_until_met(one)
    for state in "draining", "ready", "disabled":
        one.set_state(a, state)
    bucket.wait_for("order", state="disabled")
    relay.kill()

    two = node("two", [relay], [a, b], server={"state_file": "state.db"})
    assert two.responders() == {a, b} and two.metric("cluster_connected") == 0
    two.set_state(a, "draining")
    two.crash()
    two.start()
    relay.start()

    seconds_until_all_have([one, two], a, "draining")


def test_membership_lasts_through_reloads_and_upgrades_and_shows_other_configs(fleet, nats, node):
    a, b = fleet(2)
    one, two = (node(name, [nats], [a, b]) for name in ("one", "two"))
    wait_until_met(one, two)
    assert one.metric("cluster_nodes_with_other_config") == 1
    assert [each["config_hash"] for each in one.api("cluster")["nodes"]] == [
        lb.api("config")["hash"] for lb in (one, two)
    ]

    two.cluster["policy"] = "any"
    assert two.reload() and two.upgrade()
    one.set_state(a, "draining")
    seconds_until_all_have([two], a, "draining")

    assert "has left" not in one.log
    two.cluster = None
    assert two.reload() and not two.api("cluster")["enabled"]
    one.wait_for_log("node=two has left")


def test_a_node_reports_leaving_even_before_it_has_read_the_bucket(backend, node, cleanup, new_directory):
    alone = cleanup.enter_context(Nats(new_directory(), jetstream=False))
    app = backend()
    one, two = (node(name, [alone], [app]) for name in ("one", "two"))
    for lb in one, two:
        lb.wait_for_log("cannot read the bucket")

    two.cluster = None
    assert two.reload()

    one.wait_for_log("node=two has left")


def test_bad_messages_are_counted_and_ignored(backend, nats, node, bucket):
    app = backend()
    lb = node("one", [nats], [app])
    wait_until_met(lb)
    order = {"id": "a@b", "state": "disabled", "serial": 1, "node": "x", "given_at": 0}
    junk = [
        ("node.x", b"\xff{"),
        ("node.x", b"[" * 9999),
        ("view.x.0", b" " * 600000 + b"{}"),
        ("order.other", order),
        ("order.a=40b", {**order, "serial": -1}),
        ("order.a=40b", {**order, "state": "gone"}),
    ]

    for key, value in [("novelty.x", b"{}"), *junk]:
        bucket.put(key, value)

    lb.wait_for_metric("cluster_messages_rejected_total", len(junk))
    assert len(lb.api("cluster")["nodes"]) == 1 and lb.api("config")["overrides"]["states"] == {}


def test_two_nodes_with_one_name_log_a_warning(backend, nats, node):
    app = backend()
    twin, _ = (node("twin", [nats], [app]) for _ in range(2))
    twin.wait_for_log("another balancer has this one's name")


def test_messages_follow_changes_and_not_probes(backend, nats, node):
    app = backend()
    lb = node("one", [nats], [app], interval="10ms", heartbeat="1h")
    wait_until_met(lb)

    def sent_during(probes):
        before, goal = lb.metric("cluster_messages_total", direction="out"), len(app.probes) + probes
        wait_until(lambda: len(app.probes) > goal, "more probes")
        return lb.metric("cluster_messages_total", direction="out") - before

    wait_until(lambda: sent_during(100) == 0, "a hundred probes without a message")
    before = lb.metric("cluster_messages_total", direction="out")
    app.answer_probes(503)
    wait_until(
        lambda: lb.metric("cluster_messages_total", direction="out") > before, "a message for the change"
    )


@pytest.mark.parametrize("scheme", ["password", "token", "creds"])
def test_credentials(backend, balancer, cleanup, new_directory, scheme):
    directory = new_directory()
    creds = Creds(directory)
    config, signed_in = {
        "password": ('authorization { user: me, password: "p@ss" }', "me:p%40ss@"),
        "token": ("authorization { token: abc }", "abc@"),
        "creds": (creds.server_config, ""),
    }[scheme]
    server = cleanup.enter_context(Nats(directory, config))
    lb = balancer([backend()], cluster={"nats": server.address})
    lb.wait_for_log("not connected to NATS")
    assert "authorization" in lb.log.lower()

    lb.cluster = {
        "nats": f"nats://{signed_in}{server.address}",
        **({"credentials_file": creds.file} if scheme == "creds" else {}),
    }
    assert lb.reload()

    lb.wait_for_metric("cluster_connected", 1)


@pytest.mark.parametrize("flaw", [None, "other authority", "other name", "no client certificate"])
def test_tls(backend, balancer, cleanup, new_directory, ca, flaw, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", ca.cert)  # `ca` replaces the system's authorities.
    served, own = (
        ca.issue("DNS:other.test" if flaw == "other name" else "DNS:localhost,IP:127.0.0.1"),
        ca.issue(),
    )
    server = cleanup.enter_context(
        Nats(
            new_directory(),
            f'tls {{ cert_file: "{served.cert}", key_file: "{served.key}",'
            f' ca_file: "{ca.cert}", verify: true, timeout: 15 }}',
        )
    )
    cluster = {
        "nats": f"tls://{server.address}",
        "ca": ca.delegate().cert if flaw == "other authority" else ca.cert,
    }

    lb = balancer(
        [backend()],
        cluster=cluster if flaw == "no client certificate" else {**cluster, "cert": own.cert, "key": own.key},
    )

    lb.wait_for_log("not connected to NATS" if flaw else "[cluster] connected to NATS")
    assert lb.metric("cluster_connected") == (not flaw)


@pytest.mark.parametrize("change", ["reload", "upgrade", "restart"])
def test_votes_and_overrides_hold_while_a_node_rejoins(fleet, nats, node, change):
    disputed, voted_down, drained = backends = fleet(3)
    nodes = one, two, _ = [
        node(name, [nats], backends, policy="quorum", server={"state_file": "state.db"})
        for name in ("one", "two", "three")
    ]
    wait_until_met(*nodes)
    fail_probes_from(disputed, "one")
    fail_probes_from(voted_down, "two", "three")
    one.wait_for_log("stays up")
    one.wait_until_down(voted_down)
    one.put("kill_switch", active=False)  # It is answered once all before it is stored.
    events = len(one.api("events"))

    one.cluster["heartbeat"] = "600ms"
    if change == "restart":
        one.crash()
    two.set_state(drained, "draining")
    if change != "restart":
        seconds_until_all_have(nodes, drained, "draining")
    one.start() if change == "restart" else getattr(one, change)()

    assert one.responders() == {disputed}
    wait_until_met(*nodes)
    assert [event for event in one.api("events")[events:] if event["type"] == "health"] == []


@pytest.mark.parametrize("lands_late", [False, True])
def test_an_override_sent_into_a_dead_connection_outranks_older_ones(
    fleet, nats, relay, node, bucket, lands_late
):
    a, b = fleet(2)
    nodes = one, two = node("one", [relay], [a, b]), node("two", [nats], [a, b], heartbeat="1h")
    wait_until_met(*nodes)
    pause(relay.process)
    for state in "draining", "ready":
        two.set_state(a, state)
    key, older = bucket.wait_for("order", state="ready")
    bucket.wait_for("node", node="two", serial=older["serial"])
    pause(two.process)  # Or it would repair the bucket at once.

    one.set_state(a, "disabled")
    if lands_late:
        bucket.put(key, {**older, "state": "disabled", "node": "one", "serial": 1})
    relay.kill()
    relay.start()
    bucket.wait_for("order", node="one", serial=older["serial"] + 1)
    two.process.send_signal(signal.SIGCONT)

    seconds_until_all_have(nodes, a, "disabled")


def test_an_override_is_written_by_compare_and_set(fleet, nats, node, bucket):
    a, b = fleet(2)
    nodes = one, two = [node(name, [nats], [a, b]) for name in ("one", "two")]
    wait_until_met(*nodes)
    one.set_state(a, "draining")
    key, first = bucket.wait_for("order", state="draining")
    revision = wait_until(lambda: bucket.stored(key)[0], "the first override to be stored")

    two.set_state(a, "disabled")

    wait_until(lambda: bucket.stored(key)[2]["state"] == "disabled", "the second override to be stored")
    _, header, second = bucket.stored(key)
    assert int(header.split("Nats-Expected-Last-Subject-Sequence:")[1]) >= revision
    assert second["serial"] > first["serial"] and first["given_at"] in second["history"]


def test_a_waiting_override_yields_to_the_one_that_replaced_it(fleet, nats, relay, node, bucket):
    a, b = fleet(2)
    nodes = one, two = node("one", [relay], [a, b]), node("two", [nats], [a, b], heartbeat="1h")
    wait_until_met(*nodes)
    bucket.delete()  # So that nothing is stored.
    one.set_state(a, "draining")
    seconds_until_all_have(nodes, a, "draining")
    relay.kill()

    two.set_state(a, "disabled")
    key, _ = bucket.wait_for("order", state="disabled")
    two.cluster["heartbeat"] = "500ms"
    assert two.reload()  # It creates the bucket again.
    wait_until(lambda: bucket.stored(key)[2].get("state") == "disabled", "the later override to be stored")
    relay.start()

    seconds_until_all_have(nodes, a, "disabled")


def test_an_override_that_was_only_being_restored_stays_old(fleet, nats, relay, node, bucket):
    a, b = fleet(2)
    nodes = one, two = node("one", [nats], [a, b]), node("two", [relay], [a, b])
    wait_until_met(*nodes)
    one.set_state(a, "draining")
    key, older = bucket.wait_for("order", state="draining")
    bucket.put(key, {**older, "state": "disabled", "node": "two", "serial": 5})
    seconds_until_all_have(nodes, a, "disabled")
    bucket.delete()  # So that no put is confirmed.
    bucket.put(key, {**older, "given_at": 1})
    bucket.wait_for("order", given_at=1)
    bucket.wait_for("order", state="disabled")

    relay.kill()
    one.stop()
    one.start()  # It makes a new bucket.
    wait_until_met(one)
    bucket.put(key, {**older, "state": "ready", "serial": 6})
    one.stop()  # Nobody is left to repair the bucket.
    two.wait_for_metric("cluster_nodes", 1)
    relay.start()

    seconds_until_all_have([two], a, "ready")


@pytest.mark.parametrize("first, second", [("draining", "disabled"), ("disabled", "draining")])
def test_nodes_agree_on_one_of_two_overrides_with_the_same_serial(fleet, nats, node, bucket, first, second):
    a, b = fleet(2)
    nodes = one, _ = [node(name, [nats], [a, b]) for name in ("one", "two")]
    wait_until_met(*nodes)
    one.set_state(a, first)
    key, order = bucket.wait_for("order", state=first)
    seconds_until_all_have(nodes, a, first)

    one.stop()
    bucket.put(key, {**order, "state": second})
    one.start()

    seconds_until_all_have(nodes, a, "disabled")


def test_overrides_from_before_a_node_joined_yield_to_the_clusters(fleet, nats, node, bucket, balancer):
    a, b, _ = backends = fleet(3)
    one, newcomer = node("one", [nats], backends), balancer(backends)
    for app, state in (a, "draining"), (a, "ready"), (b, "draining"):
        newcomer.set_state(app, state)
    wait_until_met(one)
    one.set_state(a, "disabled")
    bucket.wait_for("order", state="disabled")

    newcomer.cluster = {**one.cluster, "node": "newcomer"}
    assert newcomer.reload()

    seconds_until_all_have([one, newcomer], b, "draining")
    seconds_until_all_have([one, newcomer], a, "disabled")
