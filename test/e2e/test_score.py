"""Weights, backups, `first` and the score."""

from collections import Counter

import pytest

from support.waiting import wait_until

FAST = {"interval": "50ms"}


def shares(lb, requests):
    return Counter(lb.ask().body.decode() for _ in range(requests))


def hold_score(app, results):
    """Answers probes with these statuses, and leaves the next one hanging."""
    app.probe_script = list(results)
    wait_until(lambda: app.is_holding_a_probe, "the probes")


@pytest.mark.parametrize("balance", ["least_conn", "round_robin"])
def test_weights_share_the_traffic_and_a_reload_changes_them(fleet, balancer, balance):
    a, b = fleet(2)
    a.settings = {"weight": 3}
    lb = balancer([a, b], balance=balance)
    assert shares(lb, 40) == {a.name: 30, b.name: 10}

    b.settings = {"weight": 9}
    assert lb.reload()

    assert shares(lb, 40) == {a.name: 10, b.name: 30}
    lb.wait_for_log(f"changed backend app@{b.address}")


def test_the_score_scales_the_weight(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], health_check={**FAST, "score_window": 4, "timeout": "1m"})
    wait_until(lambda: b.probes, "a first pass")

    hold_score(b, [200, 500, 500, 500])

    assert lb.metric("backend_score", backend=b.address) == 0.25
    assert lb.metric("backend_healthy", backend=b.address) == 1
    wait_until(lambda: shares(lb, 50) == {a.name: 40, b.name: 10}, "the new weights")


def test_first_moves_on_one_failed_probe_and_returns_when_the_window_is_clean(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], balance="first", health_check={**FAST, "score_window": 5, "timeout": "1m"})
    wait_until(lambda: a.probes, "a first pass")
    assert lb.responders() == {a}

    hold_score(a, [500])
    wait_until(lambda: lb.responders() == {b}, "traffic to move")

    a.probe_script = None
    wait_until(lambda: lb.responders() == {a}, "traffic to return")


def test_backups_serve_only_while_no_other_backend_can(fleet, balancer):
    spare, other_spare, main = fleet(3)
    spare.settings = other_spare.settings = {"backup": True}
    lb = balancer([spare, other_spare, main], health_check=FAST)
    assert lb.responders() == {main}

    main.answer_probes(503)
    wait_until(lambda: lb.responders() == {spare, other_spare}, "the backups")

    main.answer_probes(200)
    wait_until(lambda: lb.responders() == {main}, "traffic to return")


def test_an_idle_backup_takes_over_from_a_backend_that_fails_traffic(fleet, balancer):
    main, spare = fleet(2)
    spare.settings = {"backup": True}
    main.status = 500
    lb = balancer([main, spare], passive={"eject_for": "1h"})

    lb.ask_until_ejected(main)

    assert lb.responders() == {spare}


def test_a_crash_of_the_only_main_backend_loses_no_request(fleet, balancer):
    main, spare = fleet(2)
    spare.settings = {"backup": True}
    lb = balancer([main, spare])

    main.stop()

    assert lb.responders() == {spare}
