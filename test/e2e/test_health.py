"""Probes, and ejection because of live traffic."""

from support.waiting import wait_until

FAST = {"interval": "50ms"}


def line(backend, change):
    return f"[health] upstream=app backend={backend.address} {change}"


def test_probes_remove_and_restore_a_backend(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], health_check=FAST)

    b.answer_probes(503)
    lb.wait_for_log(line(b, "removed (3x fail)"))
    lb.wait_until_down(b)
    assert "status 503" in lb.log
    wait_until(lambda: lb.responders() == {a}, "traffic to leave")

    b.answer_probes(200)
    lb.wait_for_log(line(b, "restored (2x ok)"))
    wait_until(lambda: lb.responders() == {a, b}, "traffic to return")
    assert lb.log.count(" removed (") == 1


def test_only_failures_in_a_row_count(origin, balancer):
    lb = balancer([origin], health_check={**FAST, "path": "/up"})

    for status in 500, 500, 200, 500, 500, 200, 500, 500:
        probe = origin.accept().answer(status)
    last = origin.accept()

    assert (probe.target, probe["Connection"]) == ("/up", "close")
    assert lb.metric("backend_healthy") == 1
    last.answer(302)
    lb.wait_until_down(origin)


def test_a_hanging_probe_neither_overlaps_nor_delays_others(origin, backend, balancer):
    other = backend()
    lb = balancer([origin, other], health_check={**FAST, "timeout": "1m"})
    origin.accept()

    wait_until(lambda: len(other.probes) >= 10, "probes of the other backend")

    assert origin.connections == 1
    assert lb.metric("backend_healthy", backend=origin.address) == 1


def test_probes_that_time_out_remove_a_backend(origin, balancer):
    balancer([origin], health_check={**FAST, "timeout": "100ms"}).wait_until_down(origin)


def test_with_nothing_eligible_clients_get_502_and_the_balancer_stays_healthy(backend, balancer):
    app = backend()
    lb = balancer([app], health_check=FAST)
    app.answer_probes(500)

    lb.wait_for_log("has no eligible backend")

    wait_until(lambda: lb.ask().status == 502, "a 502")
    reply = lb.ask()
    assert reply["Proxy-Status"].startswith("evenkeel; error=")
    assert str(app.port) not in repr(reply)
    assert lb.admin("/health").status == 200


def test_failing_traffic_ejects_a_backend(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "1m"}, server={"workers": 2})

    wait_until(lambda: lb.ask() and line(bad, "removed (5x fail)") in lb.log, "the ejection")

    assert len(bad.requests) >= 5
    wait_until(lambda: lb.responders() == {good}, "traffic to leave")
    assert lb.metric("backend_circuit_open", backend=bad.address) == 1
    assert lb.metric("backend_ejections_total") == 1


def test_an_ejected_backend_returns_without_probes_and_may_relapse(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "300ms"})
    wait_until(lambda: lb.ask() and line(bad, "removed") in lb.log, "the ejection")
    lb.wait_for_log(line(bad, "restored"))

    wait_until(lambda: lb.ask().status == 500, "one more failure")
    lb.wait_for_log(line(bad, "removed"), times=2)

    bad.status = 200
    wait_until(lambda: lb.responders() == {good, bad}, "traffic to return")


def test_a_failure_that_all_backends_share_ejects_none(fleet, balancer):
    a, b = fleet(2)
    a.status = b.status = 500
    lb = balancer([a, b])

    assert lb.responders(requests=40) == {a, b}
    assert lb.metric("backend_ejections_total") == 0


def test_ejection_can_be_turned_off(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"enabled": False})

    lb.responders(requests=40)

    assert lb.responders() == {good, bad}
