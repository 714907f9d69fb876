"""Events as they happen: the live stream, and webhooks."""

import json
import os

import pytest

from support import openapi
from support.waiting import wait_until

FAST = {"interval": "20ms", "healthy_threshold": 1, "unhealthy_threshold": 1}


class Listener:
    def __init__(self, lb, *headers):
        head = [
            "GET /api/v1/events HTTP/1.1",
            "Host: localhost",
            "Accept: text/event-stream",
            *headers,
            "",
            "",
        ]
        self.wire = lb.connect(lb.admin_port).send("\r\n".join(head).encode())
        self.head = self.wire.read_head()

    def next(self):
        """None at the end of the stream."""
        while (text := self.wire.read_chunk().decode()).startswith(":"):
            pass
        if not text:
            return None
        name, data = text.removesuffix("\n\n").split("\n")
        event = json.loads(data.removeprefix("data: "))
        openapi.validate(event, {"$ref": "#/components/schemas/Event"})
        assert name == f"id: {event['seq']}"
        return event


def flap(lb, app):
    app.answer_probes(503)
    lb.wait_until_down(app)
    app.answer_probes(200)
    lb.wait_until_up(app)


def test_the_stream_is_live_and_resumes(backend, balancer):
    app = backend()
    lb = balancer([app], health_check=FAST)
    flap(lb, app)
    wait_until(lambda: len(lb.api("events")) == 2, "both events")
    fresh, resumed, from_before_a_restart = (
        Listener(lb),
        Listener(lb, "Last-Event-ID: 1"),
        Listener(lb, "Last-Event-ID: 77"),
    )

    app.answer_probes(503)

    assert fresh.head["Content-Type"] == "text/event-stream"
    assert fresh.next() == lb.api("events")[2]
    assert [resumed.next()["seq"], resumed.next()["seq"], from_before_a_restart.next()["seq"]] == [2, 3, 1]
    assert Listener(lb, "Last-Event-ID: x").head.status == 400


def test_a_stream_ends_with_an_upgrade_or_a_new_token(lb):
    listener = Listener(lb)
    assert lb.upgrade() and listener.next() is None

    listener = Listener(lb)
    (lb.directory / "token").write_text("secret")
    lb.admin_settings["token_file"] = "token"
    assert lb.reload() and listener.next() is None
    assert Listener(lb).head.status == 401


def test_a_webhook_gets_health_events_in_order_after_its_failures(backend, origin, balancer):
    app = backend()
    lb = balancer(
        [app],
        health_check=FAST,
        webhooks=[{"url": f"http://localhost:{origin.port}/hook?a=1", "headers": {"X-Key": "k"}}],
    )
    lb.set_state(app, "draining")
    flap(lb, app)

    origin.accept().reset()
    first = origin.accept().answer(503)
    assert lb.reload()
    posts = [origin.accept().answer(204) for _ in range(2)]

    assert (first.start, first["Content-Type"], first["X-Key"]) == (
        "POST /hook?a=1 HTTP/1.1",
        "application/json",
        "k",
    )
    assert [json.loads(post.body) for post in (first, *posts)] == [lb.api("events")[i] for i in (1, 1, 2)]
    lb.wait_for_metric("webhook_events_total", 2, result="delivered")
    assert lb.metric("webhook_failures_total") == 2


def test_an_event_that_is_refused_for_good_does_not_hold_up_the_next(backend, origin, balancer):
    app = backend()
    lb = balancer([app], health_check=FAST, webhooks=[{"url": f"http://{origin.address}"}])
    flap(lb, app)
    assert [json.loads(origin.accept().answer(status).body)["seq"] for status in (400, 200)] == [1, 2]
    assert lb.metric("webhook_events_total", result="dropped") == 1


def test_a_webhook_that_is_far_behind_loses_the_oldest_and_holds_up_no_other(backend, balancer):
    absent, prompt = backend(manual=True), backend()
    absent.stop()
    hooks = [{"url": f"http://{hook.address}"} for hook in (absent, prompt)]
    lb = balancer(["127.0.0.1:1"], health_check=FAST, webhooks=hooks)
    wait_until(lambda: prompt.requests, "the other webhook")
    lb.backends += [f"127.0.{number // 250}.{number % 250 + 2}:1" for number in range(1100)]
    lb.health_check = {**FAST, "interval": "2s"}
    assert lb.reload()
    lb.wait_for_log("removed (1x fail)", 1101)

    absent.start()
    hooks[0]["headers"] = {"X-Changed": "so it is tried at once"}
    assert lb.reload()

    assert json.loads(absent.accept().answer().body)["seq"] == 102
    lb.wait_for_log("has fallen behind")
    absent.stop()


def test_what_a_webhook_is_owed_passes_to_the_next_process(backend, origin, balancer):
    app = backend()
    origin.stop()
    lb = balancer([app], health_check=FAST, webhooks=[{"url": f"http://{origin.address}"}])
    flap(lb, app)
    wait_until(lambda: len(lb.api("events")) == 2, "both events")

    assert lb.upgrade()
    origin.start()

    assert [json.loads(origin.accept().answer().body)["seq"] for _ in range(2)] == [1, 2]


@pytest.mark.parametrize("is_trusted", [True, False])
def test_a_webhook_over_tls_is_verified(backend, balancer, ca, is_trusted):
    hook = backend(tls=ca.issue().server())
    lb = balancer(
        ["127.0.0.1:1"],
        health_check=FAST,
        webhooks=[{"url": f"https://{hook.address}", **({"ca": ca.cert} if is_trusted else {})}],
    )
    if is_trusted:
        lb.wait_for_metric("webhook_events_total", 1, result="delivered")
    else:
        lb.wait_for_log(f"webhook {hook.address} failed: certificate")
    assert len(hook.requests) == is_trusted


def test_a_corrected_url_gets_what_the_wrong_one_was_owed(origin, balancer):
    lb = balancer(["127.0.0.1:1"], health_check=FAST, webhooks=[{"url": "http://127.0.0.1:1/typo"}])
    lb.wait_for_log("webhook 127.0.0.1:1 failed")
    lb.webhooks = [{"url": f"http://{origin.address}"}]
    assert lb.reload() and json.loads(origin.accept().answer().body)["seq"] == 1


@pytest.mark.parametrize("succeeds", [True, False])
def test_an_upgrade_gives_no_number_to_two_events(backend, balancer, new_directory, succeeds):
    app, directory = backend(), new_directory()
    lb = balancer([app], health_check=FAST)
    listener = Listener(lb)

    def fail_while_the_new_process_reads_its_config():
        app.answer_probes(503)
        lb.wait_until_down(app)
        assert lb.api("events") == []
        (directory / "token").write_text("secret" * succeeds)

    os.mkfifo(directory / "token")
    lb.admin_settings["token_file"] = str(directory / "token")
    assert lb.upgrade(meanwhile=fail_while_the_new_process_reads_its_config) == succeeds

    assert (listener.next() or {}).get("seq") == (None if succeeds else 1)
