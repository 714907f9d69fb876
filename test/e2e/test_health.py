"""The verdict of probes."""

from support.balancer import line
from support.waiting import wait_until

FAST = {"interval": "50ms"}


def test_probes_remove_and_restore_a_backend(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], health_check=FAST)

    b.answer_probes(503)
    lb.wait_for_log(line(b, "removed (3x fail)"))
    lb.wait_until_down(b)
    lb.wait_for_log("status 503")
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
