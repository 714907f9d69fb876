"""Ejection because of live traffic, and the way back."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from support.balancer import line
from support.waiting import wait_until
from support.wire import request, response

FAST = {"interval": "50ms"}
FOR_GOOD = {"eject_for": "1h"}


def test_failing_traffic_ejects_a_backend(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive=FOR_GOOD, server={"workers": 2})

    lb.ask_until_ejected(bad)

    lb.wait_for_log(line(bad, "removed (5x fail): status 500, on live traffic; ejected for 1h"))
    assert lb.responders() == {good}
    assert lb.metric("backend_ejections_total") == lb.metric("backend_ejections_total", reason="status") == 1


def test_an_ejected_backend_returns_without_probes_and_each_ejection_lasts_twice_as_long(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "200ms", "max_eject_for": "800ms"})

    wait_until(lambda: lb.ask() and "ejected for 800ms" in lb.log, "two relapses")
    lb.wait_for_log(line(bad, "removed (failed trial): status 500, on live traffic; ejected for 400ms"))

    bad.status = 200
    wait_until(lambda: lb.ask() and line(bad, "cleared (3x ok)") in lb.log, "its trial")
    assert lb.responders() == {good, bad}


def test_a_backend_that_fails_some_requests_is_ejected(fleet, balancer):
    a, b, flaky = fleet(3)
    statuses = itertools.cycle([200, 200, 500])
    flaky.status = lambda _: next(statuses)
    lb = balancer([a, b, flaky], passive=FOR_GOOD)

    lb.ask_until_ejected(flaky)

    lb.wait_for_log(line(flaky, "removed (error outlier)"))


def test_a_slow_backend_is_ejected(fleet, balancer):
    a, b, slow = fleet(3)
    lb = balancer([a, b, slow], passive=FOR_GOOD)
    lb.responders(requests=150)
    slow.delay = 0.3

    lb.ask_until_ejected(slow)

    lb.wait_for_log(line(slow, "removed (latency outlier)"))
    assert lb.metric("backend_ejections_total", reason="slow") == 1


def test_a_failure_that_all_backends_share_ejects_none(fleet, balancer):
    a, b = fleet(2)
    a.status = b.status = 500
    lb = balancer([a, b])

    assert lb.responders(requests=40) == {a, b}
    assert lb.metric("backend_ejections_total") == 0


def test_bursts_on_a_bad_url_leave_no_backend_out(fleet, balancer):
    apps = fleet(3)
    for app in apps:
        app.status = lambda received: 500 if received.target == "/bad" else 200
    lb = balancer(apps, passive=FOR_GOOD, server={"workers": 2})

    with ThreadPoolExecutor(30) as pool:
        for _ in range(5):
            lb.responders(requests=90)
            assert set(pool.map(lambda _: lb.ask("GET", "/bad").status, range(60))) == {500}

    wait_until(lambda: lb.responders() == set(apps), "all to serve")


def test_ejection_can_be_turned_off(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"enabled": False})

    lb.responders(requests=40)

    assert lb.responders() == {good, bad}


def on_trial(origin, other, balancer, **settings):
    """A balancer that prefers `origin`, whose circuit is half open."""
    lb = balancer([origin, other], balance="first", keepalive_timeout=0, server={"workers": 2},
                  passive={"eject_for": "50ms", "fail_threshold": 1, "trial_requests": 2}, **settings)
    client = lb.connect().send(request())
    origin.accept().reset()
    lb.wait_for_log(line(origin, "restored"))
    lb.wait_until_workers_are_told()
    client.close()
    return lb


def test_a_trial_is_one_request_at_a_time_and_ends_at_the_head(origin, backend, balancer):
    other = backend()
    lb = on_trial(origin, other, balancer)

    for _ in range(2):
        assert lb.describe(origin)["circuit"] == "half_open"
        server = wait_until(
            lambda: lb.connect().send(request()) and origin.accept(patience=0.5), "a trial request"
        )
        assert lb.responders() == {other}
        server.read_head()
        server.send(response(headers=["Content-Length: 10"], body=None))

    lb.wait_for_log(line(origin, "cleared (2x ok)"))


def test_an_abort_frees_the_trial_slot(origin, backend, balancer):
    lb = on_trial(origin, backend(), balancer)
    client = lb.connect().send(request())
    server = origin.accept()
    server.read_head()

    client.reset()
    assert server.is_closed()
    lb.wait_for_metric("backend_in_flight", 0)

    lb.connect().send(request())
    assert origin.accept().read_head().method == "GET"
    assert lb.describe(origin)["circuit"] == "half_open"


def test_the_trial_limit_refuses_no_request_that_has_nowhere_else_to_go(origin, backend, balancer):
    other = backend()
    lb = on_trial(origin, other, balancer)
    other.stop()

    clients = [lb.connect().send(request()) for _ in range(3)]

    for server in [origin.accept() for _ in clients]:
        server.answer()
    assert [client.read_message().status for client in clients] == [200] * 3


def test_a_silent_tcp_connection_passes_its_trial(origin, backend, balancer):
    lb = on_trial(origin, backend(), balancer, listener={"protocol": "tcp"})

    wait_until(lambda: lb.connect().is_silent() and line(origin, "cleared") in lb.log, "its trial")

    assert lb.describe(origin)["circuit"] == "closed"


def test_passing_probes_end_an_ejection_for_connect_errors(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], passive=FOR_GOOD, health_check={**FAST, "unhealthy_threshold": 1000})
    b.stop()
    lb.ask_until_ejected(b)

    b.start()

    wait_until(lambda: lb.responders() == {a, b}, "traffic to return")


def test_the_ejected_are_recalled_when_no_other_backend_is_left(fleet, balancer):
    sound, sick = fleet(2)
    sick.status = 500
    lb = balancer([sound, sick], health_check=FAST, passive=FOR_GOOD)
    lb.ask_until_ejected(sick)

    sound.answer_probes(503)

    lb.wait_for_log(line(sick, "restored (recalled)"))
    assert lb.metric("backend_healthy", backend=sick.address) == 1


def test_the_ejected_are_recalled_when_the_fault_moves(fleet, balancer):
    a, b = fleet(2)
    a.status = 500
    lb = balancer([a, b], passive=FOR_GOOD)
    lb.ask_until_ejected(a)

    a.status, b.status = 200, 500

    lb.ask_until_ejected(b)
    assert lb.responders() == {a}


def test_an_ejection_lasts_through_a_reload(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive=FOR_GOOD)
    lb.ask_until_ejected(bad)
    before = lb.describe(bad)

    assert lb.reload()

    assert lb.responders() == {good}
    assert [lb.describe(bad)[key] for key in ("reason", "since")] == [before["reason"], before["since"]]


def test_traffic_flows_while_the_health_thread_is_wedged(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive=FOR_GOOD)

    with lb.frozen("ek-health"):
        assert lb.responders(requests=100) == {good, bad}

    lb.wait_until_down(bad)
