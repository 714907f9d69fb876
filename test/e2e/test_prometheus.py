"""The files in conf/prometheus, against a real Prometheus."""

import json
import re
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

from support.servers import Nats, Prometheus, run
from support.waiting import wait_until

FOLDER = Path(__file__).parents[2] / "conf/prometheus"
RULES = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]


def test_every_rule_passes_its_own_tests():
    run("promtool", "check", "config", FOLDER / "prometheus.yml")
    run("promtool", "test", "rules", FOLDER / "alerts_test.yml")
    cases = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    firing = {
        check["alertname"] for case in cases for check in case["alert_rule_test"] if check["exp_alerts"]
    }
    assert firing == {rule["alert"] for rule in RULES}


def grafana_queries():
    dashboard = json.loads((FOLDER / "grafana.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            queries.append(re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1])
    return [re.sub(r"\$\w+", ".*", query.replace("$__rate_interval", "1m")) for query in queries]


def test_every_query_finds_its_series_and_a_dead_backend_fires_an_alert(
    fleet, balancer, ca, cleanup, new_directory
):
    alive, dead = fleet(2)
    identity, nats = ca.issue("DNS:site.test"), cleanup.enter_context(Nats(new_directory()))
    lb = balancer(
        [alive, dead],
        health_check={"interval": "100ms"},
        server={"state_file": "state.db"},
        cluster={"nats": nats.address},
        discovery={"file": "missing.json"},
    )
    tls = {"cert": identity.cert, "key": identity.key, "acme": ["site.test"]}
    lb.listeners.append({"listen": f"127.0.0.2:{lb.port}", "tls": tls})
    lb.acme = {"accept_terms": True, "directory": "https://127.0.0.1:1/"}
    (stored := lb.directory / "acme/certificates/site.test").mkdir(parents=True)
    (stored / "certificate.pem").write_bytes(run("cat", identity.key, identity.cert))
    assert lb.reload()
    run("promtool", "check", "metrics", input=lb.admin("/metrics").body)

    directory = new_directory()  # The shipped files, with nothing changed but the port and the waits.
    config = (FOLDER / "prometheus.yml").read_text().replace("9901", str(lb.admin_port))
    (directory / "prometheus.yml").write_text(config.replace("15s", "1s"))
    (directory / "alerts.yml").write_text(re.sub(r"for: \w+", "for: 1s", (FOLDER / "alerts.yml").read_text()))
    prometheus = cleanup.enter_context(Prometheus(directory))
    wait_until(lambda: "Server is ready" in (directory / "output.txt").read_text(), "Prometheus", patience=60)

    def query(expression):
        url = f"http://{prometheus.address}/api/v1/query?" + urllib.parse.urlencode({"query": expression})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
            return json.load(reply)["data"]["result"]

    dead.stop()
    (alert,) = wait_until(
        lambda: lb.ask() and query('ALERTS{alertname="EvenkeelBackendDown", alertstate="firing"}'),
        "the alert",
        patience=60,
    )

    assert alert["metric"]["backend"] == dead.address
    for expression in grafana_queries():
        wait_until(lambda: query(expression), expression)
    for rule in RULES:
        query(rule["expr"])
        selectors = re.findall(r"\b(?:up|evenkeel_\w+)(?:\{.*?\})?", rule["expr"])
        assert selectors and all(map(query, selectors)), rule
