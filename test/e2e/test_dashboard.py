"""The dashboard, in headless Chromium."""


from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from support.discovery import write_targets
from support.servers import Nats
from support.waiting import wait_until

FAST = {"interval": "50ms"}


class Page:
    def __init__(self, browser, lb, width=1280):
        self.browser = browser
        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride",
            {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False},
        )
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(f"http://127.0.0.1:{lb.admin_port}/")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return self.browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter(e => e.checkVisibility()).map(e => e.innerText)",
            selector,
        )

    def wait_for(self, selector, *parts):
        wait_until(
            lambda: any(all(part in text for part in parts) for text in self.texts(selector)),
            f"{parts} in {selector}",
        )


def test_it_shows_a_backend_go_down_and_drains_one_by_keyboard(chromium, fleet, balancer):
    a, b, c = fleet(3)
    lb = balancer([a, b, c], health_check=FAST)
    page = Page(chromium, lb)
    page.wait_for("#summary", "3 backends, none out")

    b.answer_probes(503)
    page.wait_for("tr", b.address, "Down", "probes fail: status 503", "back in")
    page.wait_for("#events li", b.address, "removed (3x fail)")
    button = page.find(f'button[aria-label="Drain app@{a.address}"]')
    button.send_keys(Keys.ENTER)

    page.wait_for("tr", a.address, "Drained", "Enable")
    assert lb.responders() == {c} and chromium.switch_to.active_element == button
    wait_until(lambda: lb.ask() and "Peak 0/s" not in page.texts("figure.traffic")[0], "traffic in the plot")
    button.send_keys(Keys.ENTER)
    wait_until(lambda: lb.describe(a)["state"] == "ready", "the backend to be enabled")
    assert chromium.get_log("browser") == []


def test_it_shows_a_degraded_backend_and_why(chromium, fleet, balancer):
    *_, empty = backends = fleet(3)
    empty.status = 404
    lb = balancer(backends)
    wait_until(lambda: lb.responders() and lb.describe(empty)["share"] < 1, "a lower share")

    page = Page(chromium, lb)

    page.wait_for("tr", empty.address, "Degraded", "status 404")
    page.wait_for("#events li", empty.address, "Degraded")


def test_it_is_honest_when_it_has_lost_the_daemon(chromium, lb):
    page = Page(chromium, lb)
    page.wait_for("#link", "Live")

    with lb.frozen("evenkeel"):
        page.wait_for("#lost", "Lost contact with the daemon", "What you see is from")
        assert page.texts("#link") == ["Not live"]

    wait_until(lambda: page.texts("#link, #lost") == ["Live"], "contact")


def test_it_shows_the_nodes_and_where_they_differ(chromium, backend, balancer, cleanup, new_directory):
    app, nats = backend(), cleanup.enter_context(Nats(new_directory()))
    app.answer_probes(lambda probe: 503 if probe["Host"] == "two" else 200)
    one, two = (
        balancer(
            [app],
            health_check={**FAST, "host": name},
            cluster={"nats": nats.address, "node": name, "heartbeat": "500ms"},
        )
        for name in ("one", "two")
    )
    page = Page(chromium, one)

    page.wait_for("#nodes li", "one", "Live")
    page.wait_for("#nodes li", "two", "Other config")
    page.wait_for("#nodes li", "Disputed", f"app@{app.address}", "Up for one; down for two")
    two.crash()
    page.wait_for("#nodes li", "two", "Silent")
    nats.kill()
    page.wait_for("#warnings", "NATS is out of reach")


def test_it_asks_for_the_token(chromium, origin, balancer, new_directory):
    (token := new_directory() / "token").write_text("secret")
    page = Page(chromium, balancer([origin], admin={"token_file": str(token)}))
    page.wait_for("#sign-in", "token")

    page.find("#token").send_keys("wrong", Keys.ENTER)
    page.wait_for("#lost", "not the token")
    page.find("#token").send_keys("secret", Keys.ENTER)

    page.wait_for("tr", origin.address, "Up")


def test_text_stays_text_and_the_policy_is_strict(chromium, origin, balancer):
    name = "<img/src=x>"
    lb = balancer(
        [origin], other_upstreams=[{"name": name, "backends": ["unix:/<b>bold"], "health_check": FAST}]
    )
    page = Page(chromium, lb)

    page.wait_for("#events li", f"{name}@unix:/<b>bold")

    assert name in page.texts("h2") and not chromium.find_elements(By.CSS_SELECTOR, "main img, main b")
    policy = lb.admin("/", host="anywhere.test")["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy and "http" not in policy


def test_a_thousand_backends_fit_a_phone_with_the_troubled_first(chromium, balancer):
    lb = balancer([f"127.0.0.1:{port}" for port in range(1, 1001)])
    lb.set_state("127.0.0.1:777", "disabled")
    page = Page(chromium, lb, width=360)

    page.wait_for("#summary", "1 of 1,000 backends is out")
    assert page.texts(".name")[:2] == ["127.0.0.1:777", "127.0.0.1:1"] and len(page.texts(".name")) == 25
    assert chromium.execute_script("return document.documentElement.scrollWidth") <= 360
    page.find("#filter").send_keys(":888")
    wait_until(lambda: page.texts(".name") == ["127.0.0.1:888"], "the filter")
    page.find("#filter").send_keys(Keys.BACKSPACE * 4)
    page.wait_for(".more", "25 of 1,000 backends")
    page.find(".more").click()
    wait_until(lambda: len(page.texts(".name")) == 1000, "all rows")

    light = page.find("body").value_of_css_property("background-color")
    page.find("#theme").click()
    assert page.find("body").value_of_css_property("background-color") != light


def test_names_refusals_and_a_failing_source_are_shown(chromium, backend, balancer):
    lb = balancer([], discovery={"file": "api.json", "allow": "127.0.0.1"})
    page = Page(chromium, lb)
    wait_until(lambda: "cannot use" in " ".join(page.texts("#warnings *")), "the warning")
    assert page.texts("#upstreams h2") == ["app"]

    write_targets(lb, [{"targets": [backend().address], "labels": {"name": "blue"}}, "127.0.0.2:1"])

    wait_until(lambda: page.texts("tbody .name") == ["blue", "127.0.0.2:1"], "the backends")
    assert page.texts("tbody .badge") == ["Up", "Refused"] and page.texts("#warnings *") == []


def test_among_a_hundred_upstreams_the_sick_one_is_first_and_the_rest_are_folded(chromium, origin, balancer):
    backends = [f"127.0.0.1:{port}" for port in range(1, 21)]
    lb = balancer(
        [origin], other_upstreams=[{"name": f"u{number}", "backends": backends} for number in range(99)]
    )
    lb.put("backends/u70@127.0.0.1:3/state", state="disabled")
    page = Page(chromium, lb)

    page.wait_for("tr", "127.0.0.1:3", "Disabled")
    assert page.texts(".fold")[:2] == ["u70", "app"] and len(page.texts(".name")) == 8
    assert chromium.execute_script("return document.documentElement.scrollHeight") < 4000
    assert len(lb.admin("/api/v1/overview").body) < 40_000
    page.find(".folded .fold").click()
    page.wait_for("tr", origin.address, "Up")


def test_a_backends_page_has_its_evidence_beside_its_peers(chromium, fleet, balancer):
    *_, bad = backends = fleet(3)
    bad.status = 500
    lb = balancer(backends, health_check=FAST, passive={"enabled": False})
    page = Page(chromium, lb)
    wait_until(lambda: lb.responders() and "100%" in page.texts(".errors"), "the errors")
    assert lb.metric("backend_response_seconds_count", backend=bad.address) > 0
    assert lb.metric("backend_response_seconds_sum", backend=bad.address) > 0

    chromium.find_element(By.LINK_TEXT, bad.address).click()

    page.wait_for("#peers", "2 eligible peers in app")
    wait_until(lambda: lb.responders() and "Errors\t100%\t0%" in page.texts("#evidence tr"), "the evidence")
    bad.answer_probes(503)
    page.wait_for("#failed-probes li", "status 503")
    page.wait_for("#own-events li", "removed")
    assert chromium.get_log("browser") == []


def test_it_shows_listeners_with_their_routes_limits_and_certificates(chromium, origin, balancer, ca):
    identity = ca.issue("DNS:site.test")
    lb = balancer([origin], listener={
        "max_connections": 10, "tls": {"cert": identity.cert, "key": identity.key}, "header_timeout": "1m",
        "route": [{"path_prefix": "/old", "headers": {"X-Key": "s3cret"}, "respond": {"status": 410}}]})
    lb.connect()
    page = Page(chromium, lb)

    page.wait_for("#listeners li", "1 of 10", "HTTP with TLS", "path_prefix /old, header X-Key → respond 410")
    page.wait_for("#certificates li", "site.test", "left")
