"""The routes that say who is out, why, and until when."""

import json
from datetime import datetime, timedelta

import pytest

from support.waiting import wait_until

FAST = {"interval": "50ms"}


def test_an_ejected_backend_says_why_and_until_when(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "1h"})
    lb.ask_until_ejected(bad)

    fine, out = lb.api("upstreams/app")["backends"]

    assert (fine["eligible"], fine["circuit"], fine["reason"], fine["returns_at"]) == (
        True,
        "closed",
        None,
        None,
    )
    assert (out["id"], out["healthy"], out["circuit"]) == (f"app@{bad.address}", False, "open")
    assert "status 500" in out["reason"]
    hold = datetime.fromisoformat(out["returns_at"]) - datetime.fromisoformat(out["since"])
    assert abs(hold - timedelta(hours=1)) < timedelta(seconds=5)
    assert lb.api("upstreams")[0]["name"] == lb.api("pools/app/status")["name"] == "app"
    assert lb.api(f"members/app%40{bad.address}/status")["id"] == out["id"]


def test_a_backend_that_is_down_returns_no_sooner_than_its_probes_allow(backend, balancer):
    app = backend()
    app.answer_probes(503)
    lb = balancer([app], health_check={"interval": "1h", "unhealthy_threshold": 1})
    lb.wait_until_down(app)

    out = lb.describe(app)

    assert (out["reason"], out["probes_failed_in_a_row"]) == ("probes fail: status 503", 1)
    wait = datetime.fromisoformat(out["returns_at"]) - datetime.fromisoformat(out["since"])
    assert timedelta(hours=1.79) < wait < timedelta(hours=2.01)


def test_history_is_bounded_summed_up_and_kept_on_reload(origin, balancer):
    lb = balancer([origin], health_check={**FAST, "history": 4, "timeout": "1m"})
    for status in 500, 200, 200, 503, 200:
        origin.accept().answer(status)
    origin.accept()
    assert lb.reload()

    history = lb.api(f"backends/app@{origin.address}/history")
    summary, = lb.api("health")

    assert [(entry["healthy"], entry["error"]) for entry in history] == [
        (True, None),
        (True, None),
        (False, "status 503"),
        (True, None),
    ]
    assert (summary["total_checks"], summary["healthy_checks"], summary["uptime_percent"]) == (4, 3, 75)
    assert summary["last_check"] == history[-1]["timestamp"]
    assert summary["avg_latency_ms"] == pytest.approx(
        sum(entry["latency_ms"] for entry in history) / 4, abs=0.01
    )
    assert json.loads(lb.admin("/gateway/api/health").body) == [summary]


def test_each_change_of_health_is_an_event(backend, balancer):
    app = backend()
    lb = balancer([app], health_check=FAST)
    app.answer_probes(503)
    lb.wait_until_down(app)
    app.answer_probes(200)

    down, up = wait_until(lambda: (events := lb.api("events"))[1:] and events, "two events")

    assert {**down, "timestamp": None} == {
        "seq": 1,
        "timestamp": None,
        "type": "health",
        "id": f"app@{app.address}",
        "url": f"http://{app.address}",
        "upstream": "app",
        "routes": ["web"],
        "healthy": False,
        "previous": True,
        "reason": "removed (3x fail): status 503",
    }
    assert (up["seq"], up["healthy"], up["previous"]) == (2, True, False)


def test_an_unknown_name_gets_the_nearest(lb):
    reply = lb.admin("/api/v1/upstreams/apps")
    assert (reply.status, json.loads(reply.body)) == (
        404,
        {"error": "there is no upstream apps; did you mean app?"},
    )
    assert lb.admin("/api/v1/backends/%ff").status == 404
