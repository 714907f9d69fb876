import json

import pytest

from support.servers import run


def test_health_describes_the_process(lb):
    health = json.loads(lb.admin("/health").body)

    assert (health["status"], health["ready"]) == ("healthy", True)
    lb.wait_for_log(f"evenkeel {health['version']} is ready")
    assert health["uptime_seconds"] >= 0
    assert lb.admin("/nothing").status == 404


def test_threads_are_named(origin, balancer):
    lb = balancer([origin], server={"workers": 2})

    assert {"ek-worker-0", "ek-worker-1", "ek-health", "ek-admin", "ek-watchdog"} <= set(lb.threads())


def test_metrics_count_traffic_and_satisfy_promtool(backend, balancer):
    app = backend()
    lb = balancer([app], server={"workers": 2}, health_check={"interval": "50ms"})

    for app.status in 200, 200, 404:
        lb.ask()
    lb.connect()

    lb.wait_for_metric("requests_total", 2, listener="web", upstream="app", code="2xx")
    lb.wait_for_metric("backend_requests_total", 1, backend=app.address, code="4xx")
    lb.wait_for_metric("request_duration_seconds_count", 3)
    lb.wait_for_metric("connections_total", 4)
    lb.wait_for_metric("connections", 1)
    assert lb.metric("bytes_total", direction="in") > 0
    assert lb.metric("upstream_eligible_backends") == 1
    metrics = lb.admin("/metrics").body
    assert b"\nprocess_resident_memory_bytes " in metrics
    run("promtool", "check", "metrics", input=metrics)


def test_a_large_scrape_is_whole(balancer):
    lb = balancer([f"127.0.0.1:{port}" for port in range(1, 301)])
    metrics = lb.admin("/metrics").body

    run("promtool", "check", "metrics", input=metrics)
    assert metrics.count(b"\nevenkeel_backend_healthy{") == 300
    assert int(lb.admin("/metrics", "HEAD")["Content-Length"]) > 300 * 1000


@pytest.mark.parametrize("path", ["/health", "/metrics"])
def test_an_answer_has_a_date(backend, balancer, path):
    assert balancer([backend()]).admin(path)["Date"].endswith(" GMT")
