"""Clients that are tied to a backend stay there, and one of them cannot get it ejected."""

import itertools

import pytest

from support.balancer import line
from support.waiting import wait_until
from support.wire import request, response

FOR_GOOD = {"eject_for": "1h"}
NTLM = "Authorization: NTLM dGVzdA=="
TIES = {
    "cookie": {"sticky_cookie": "ek"},
    "header": {"balance": "hash", "hash_key": "header:X-User"},
    "address": {"balance": "hash", "listener": {"trusted_proxies": "127.0.0.1"}},
}


class Browser:
    numbers = itertools.count()

    def __init__(self, lb, is_distinct=True):
        self.lb, number = lb, next(self.numbers) % 250
        self.jar = {"session": str(number)} if is_distinct else {}
        self.headers = [f"X-User: {number}", f"X-Forwarded-For: 192.0.2.{number}"]

    def ask(self, target="/", headers=()):
        cookies = "; ".join(f"{name}={value}" for name, value in self.jar.items())
        self.reply = self.lb.ask("GET", target, [*self.headers, *headers, f"Cookie: {cookies}"])
        self.jar.update(cookie.partition(";")[0].split("=") for cookie in self.reply.values("Set-Cookie"))
        return self.reply.body.decode()


def with_a_bug(apps):
    for app in apps:
        app.status = lambda received: 500 if received.target.startswith("/bug") else 200
    return apps


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("is_distinct", [False, True])
def test_one_users_failing_url_ejects_no_one(fleet, balancer, tie, is_distinct):
    lb = balancer(with_a_bug(fleet(3)), passive=FOR_GOOD, **TIES[tie])
    users = [Browser(lb, is_distinct) for _ in range(12)]
    homes = [user.ask() for user in users]

    for burst in [5, 15, *[1] * 15]:
        for number in range(burst):
            users[0].ask(f"/bug/{number}")
        assert lb.connect().is_silent(0.3 if burst > 1 else 0)
        assert [user.ask() for user in users] == homes

    assert lb.metric("backend_ejections_total") == 0


@pytest.mark.parametrize("tie", TIES)
def test_neither_does_a_page_that_fails_for_one_user(fleet, balancer, tie):
    apps = fleet(2)
    lb = balancer(apps, passive=FOR_GOOD, **TIES[tie])
    users = [Browser(lb) for _ in range(24)]
    homes = [user.ask() and user.ask() for user in users]
    for app in apps:
        app.status = lambda received: 500 if received["X-User"] == users[0].jar["session"] else 200

    for _ in range(15):
        users[0].ask()

    assert lb.connect().is_silent()
    assert [user.ask() for user in users] == homes and lb.metric("backend_ejections_total") == 0


@pytest.mark.parametrize("target", ["/item/666", "/item/1?fail"])
def test_nor_one_of_many_like_urls_while_the_users_cookies_change(fleet, balancer, target):
    apps = fleet(2)
    for app in apps:
        app.status = lambda received: 500 if received.target == target else 200
    lb = balancer(apps, passive=FOR_GOOD, sticky_cookie="ek")
    user = Browser(lb)
    home = user.ask("/item/1")

    for user.jar["session"] in range(15):
        user.ask(target)

    assert lb.connect().is_silent() and user.ask("/item/1") == home


def test_nor_a_failing_path_under_a_hash_of_the_path(fleet, balancer):
    lb = balancer(with_a_bug(fleet(2)), passive=FOR_GOOD, balance="hash", hash_key="path")
    homes = [lb.ask("GET", f"/{number}").body for number in range(40)]

    assert {lb.ask("GET", "/bug").status for _ in range(40)} == {500}

    assert lb.connect().is_silent()
    assert [lb.ask("GET", f"/{number}").body for number in range(40)] == homes


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("is_distinct", [False, True])
def test_a_backend_that_fails_everything_is_still_ejected(fleet, balancer, tie, is_distinct):
    apps = fleet(3)
    lb = balancer(apps, passive=FOR_GOOD, **TIES[tie])
    users = [Browser(lb, is_distinct) for _ in range(30)]
    homes = [user.ask() and user.ask() for user in users]
    broken = max(apps, key=lambda app: homes.count(app.name))
    broken.status = 500

    for user in users:
        user.ask()

    lb.wait_for_log(line(broken, "removed ("))


def under_review(lb, origin, headers=()):
    """Its failures take long, so confirming the ejection lasts for a second."""
    for _ in range(2):
        client = lb.connect().send(request(headers=headers))
        server = origin.accept()
        assert server.read_message() and client.is_silent(0.5)
        server.send(response(500, ["Connection: close"]))
        client.read_message()
    lb.wait_until_workers_are_told()


@pytest.mark.parametrize("standby", ["backup", "first", "sticky"])
def test_a_review_moves_no_session_and_calls_on_no_standby(origin, backend, balancer, standby):
    other = backend()
    other.settings = {"backup": standby == "backup"}
    settings = {"backup": {}, "first": {"balance": "first"}, "sticky": {"sticky_cookie": "ek"}}[standby]
    lb = balancer([origin, other], passive={**FOR_GOOD, "fail_threshold": 2}, keepalive_timeout=0, **settings)
    client = lb.connect().send(request())
    origin.accept().answer()
    cookie = [f"Cookie: {value.partition(';')[0]}" for value in client.read_message().values("Set-Cookie")]
    under_review(lb, origin, cookie)

    client.send(request("POST", headers=cookie, body=b"pay"))

    server = wait_until(lambda: origin.accept(patience=0.1) or other.requests, "the request")
    if other.requests:  # Only if the machine has paused for all of that second.
        lb.wait_for_log(line(origin, "removed"))
    else:
        assert server.answer().body == b"pay" and client.read_message()["Set-Cookie"] is None


def test_bursts_on_a_bad_url_do_not_fail_over(fleet, balancer):
    primary, backup = with_a_bug(fleet(2))
    backup.settings = {"backup": True}
    lb = balancer([primary, backup], passive=FOR_GOOD)
    assert lb.responders() == {primary}

    assert {lb.ask("POST", "/bug", body=b"").status for _ in range(15)} == {500}

    assert lb.connect().is_silent() and lb.responders() == {primary} and not backup.requests


def test_a_busy_trial_moves_no_session(fleet, balancer):
    app, other = fleet(2)
    lb = balancer([app, other], sticky_cookie="ek", passive={"trial_requests": 100})
    user = Browser(lb)
    assert user.ask() == app.name
    app.stop()
    lb.ask_until_ejected(app)
    app.start()
    lb.wait_until_up(app)
    app.answering.clear()
    asked = len(app.requests)

    clients = [lb.connect().send(request(headers=[f"Cookie: ek={user.jar['ek']}"])) for _ in range(3)]

    wait_until(lambda: len(app.requests) == asked + 3, "all three to reach it")
    app.answering.set()
    assert [client.read_message()["Set-Cookie"] for client in clients] == [None] * 3


def two_upstreams(fleet, balancer, route, names=("ek", "ek"), overlap=False):
    apps, apis = fleet(3), fleet(3)
    if overlap:
        apis[1:] = apps[1:]
    cookies = [{"sticky_cookie": name} if name else {} for name in names]
    other = {"name": "api", "backends": [api.address for api in apis], **cookies[1]}
    return balancer(apps, listener={"route": [route]}, other_upstreams=[other], **cookies[0]), apps, apis


@pytest.mark.parametrize("overlap", [False, True])
def test_two_upstreams_share_a_cookie(fleet, balancer, overlap):
    lb, _, apis = two_upstreams(fleet, balancer, {"path_prefix": "/api", "upstream": "api"}, overlap=overlap)
    users = [Browser(lb) for _ in range(5)]
    for user in users:
        assert len({(user.ask(), user.ask("/api")) for _ in range(5)}) == 1
    homes = [user.ask() for user in users]

    apis[0].stop()

    for user, home in zip(users, homes):
        assert {(user.ask("/api"), user.ask()) for _ in range(5)} == {(user.ask("/api"), home)}
        assert user.reply["Set-Cookie"] is None and set(user.jar) == {"session", "ek"}


def test_a_stale_cookie_does_not_hide_the_good_one(fleet, balancer):
    down, *_ = apps = fleet(3)
    lb = balancer(apps, sticky_cookie="ek", health_check={"interval": "50ms"})
    old, user = Browser(lb), Browser(lb)
    assert old.ask() == down.name
    home = user.ask()
    down.answer_probes(503)
    lb.wait_until_down(down)

    for stale in "junk", "0123456789abcdef", old.jar["ek"]:
        assert {user.ask(headers=[f"Cookie: ek={stale}"]) for _ in range(4)} == {home}
        assert user.reply["Set-Cookie"] is None


@pytest.mark.parametrize("names", [("ek", "ek"), ("ek", "other"), ("ek", None), (None, "ek")], ids=str)
def test_a_client_stays_on_its_side_of_a_split_while_that_has_a_weight(fleet, balancer, names):
    split = {"app": 1, "api": 1}
    lb, apps, _ = two_upstreams(fleet, balancer, {"split": split}, names)
    users = [Browser(lb) for _ in range(6)]

    def sides():
        seen = [{user.ask() in [app.name for app in lb.backends] for _ in range(5)} for user in users]
        assert not any(user.reply.values("Set-Cookie") for user in users)
        return ["both" if len(each) > 1 else "app" if each.pop() else "api" for each in seen]

    first = sides()
    assert sorted(first) == ["api"] * 3 + ["app"] * 3
    lb.backends = fleet(2)
    split.update(app=1, api=99)
    assert lb.reload() and sides() == first

    for gone, left in ("api", "app"), ("app", "api"):
        split.update({gone: 0, left: 1})
        assert lb.reload() and sides() == [left] * 6
        split[gone] = 99
        assert lb.reload() and sides() == [left] * 6


def test_a_route_straight_to_one_side_moves_no_one_off_the_other(fleet, balancer):
    lb, _, _ = two_upstreams(fleet, balancer, {"split": {"app": 1, "api": 1}, "path": "/"}, ("ek", "other"))
    lb.listeners[0]["route"].append({"path": "/api", "upstream": "api"})
    assert lb.reload()
    users = [Browser(lb) for _ in range(4)]
    homes = [user.ask() for user in users]

    assert all(user.ask("/api") and user.ask("/static") for user in users)

    assert [user.ask() for user in users] == homes


def test_a_cookie_from_before_a_split_holds_its_side(fleet, balancer):
    route = {"split": {"app": 1, "api": 1}, "path": "/split"}
    lb, _, _ = two_upstreams(fleet, balancer, route)
    user = Browser(lb)
    home = user.ask()
    assert len(user.jar["ek"]) == 16

    assert {user.ask("/split") for _ in range(6)} == {home}


@pytest.mark.parametrize("trusted, field, is_secure", [
    ("127.0.0.1", "X-Forwarded-Proto: https", True), ("127.0.0.1", "X-Forwarded-Proto: HTTPS, http", True),
    ("127.0.0.1", "Forwarded: for=192.0.2.1;proto=https", True),
    ("127.0.0.1", "X-Forwarded-Proto: http", False),
    ("192.0.2.1", "X-Forwarded-Proto: https", False),
])
def test_the_cookie_is_secure_behind_a_proxy_that_says_https(backend, balancer, trusted, field, is_secure):
    lb = balancer([backend()], sticky_cookie="ek", listener={"trusted_proxies": trusted})

    assert lb.ask(headers=[field])["Set-Cookie"].endswith("; Secure") == is_secure


def log_in(lb, origin):
    client = lb.connect().send(request(headers=[NTLM]))
    server = origin.accept()
    server.answer()
    client.read_message()
    return client, server


def test_a_login_lasts_while_the_client_asks_another_upstream(origin, backend, balancer):
    api = backend()
    lb = balancer([origin], listener={"route": [{"path": "/api", "upstream": "api"}]},
                  other_upstreams=[{"name": "api", "backends": [api.address]}])
    client, server = log_in(lb, origin)

    for headers in [], [NTLM], []:
        assert client.ask("GET", "/api", headers).body == api.name.encode()
        client.send(request(target="/mine"))
        assert server.answer().target == "/mine" and client.read_message()


def test_a_login_holds_its_side_of_a_split(origin, balancer):
    lb = balancer([origin], listener={"route": [{"split": {"app": 1, "api": 1}}]},
                  other_upstreams=[{"name": "api", "backends": [origin.address]}])
    client, server = log_in(lb, origin)

    for _ in range(3):
        client.send(request(target="/mine"))
        assert server.answer().target == "/mine" and client.read_message()


def test_a_login_lasts_when_the_challenge_overtakes_an_upload(lb, origin):
    client = lb.connect().send(request("POST", headers=[NTLM, "Content-Length: 5"]))
    server = origin.accept()
    server.read_head()
    server.send(response(401, ["WWW-Authenticate: NTLM Y2hhbGxlbmdl"]))
    assert client.read_message()["Connection"] is None

    client.send(b"hello" + request("POST", "/again", [NTLM], b"hello"))

    assert server.read(5) == b"hello" and server.answer().target == "/again"
    assert client.read_message().status == 200
