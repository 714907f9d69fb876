"""evenkeel route."""

import pytest

from support.balancer import Balancer

ROUTES = [
    {"host": "*.other.test", "respond": {"status": 410}},
    {"name": "writes", "path_prefix": "/api", "methods": ["POST"], "strip_prefix": True},
    {"headers": {"X-Key": "s3cret"}, "redirect": "https://{host}{uri}"},
    {"query": {"beta": "1"}, "allow": ["192.0.2.0/24"]},
    {"client": ["192.0.2.0/24"], "respond": {"status": 503}},
]


@pytest.fixture
def route(evenkeel, new_directory):
    lb = Balancer(evenkeel, new_directory(), ["127.0.0.1:1"], listener={
        "route": ROUTES, "trusted_proxies": ["10.0.0.0/8"]
    })
    lb.write_config()
    return lambda *words: lb.command("route", *words)


def test_it_says_why_each_route_does_not_match(route):
    assert route("site.test/x/../api").stdout.splitlines() == [
        "listener web",
        "route 1 (host *.other.test): no, the host is site.test",
        'route 2 "writes" (POST, path_prefix /api): no, the method is GET',
        "route 3 (header X-Key): no, there is no X-Key header with such a value",
        "route 4 (query beta): no, the query has no beta with that value",
        "route 5 (some clients): no, the client is 127.0.0.1",
        "no route matches",
        "result: upstream app",
    ]


@pytest.mark.parametrize("words, result", [
    (["http://site.test/", "-H", "Host: A.other.test"], "respond 410"),
    (["-X", "POST", "http://site.test/api/users?a=b"], "upstream app, as /users?a=b"),
    (["-H", "x-key: s3cret", "http://site.test/a?b"], "redirect to https://site.test/a?b"),
    (["http://site.test?beta=1"], "respond 403, since allow or deny keeps out 127.0.0.1"),
    (["http://site.test", "--client", "10.0.0.1", "-H", "X-Forwarded-For: 192.0.2.7"], "respond 503"),
    (["https://site.test:1/", "--listener", "web"], "upstream app"),
])
def test_it_gives_the_result(route, words, result):
    assert route(*words).stdout.splitlines()[-1] == f"result: {result}"


@pytest.mark.parametrize("words, status, cause", [
    (["ftp://a/"], 2, "must begin with http://"),
    (["a", "--client", "me"], 2, "not an IP address"),
    (["a", "-H", "no colon"], 2, "malformed"),
    (["a:1"], 1, "no listener is on port 1; give --listener, one of web"),
    (["a", "--listener", "wbe"], 1, "there is no listener"),
])
def test_bad_questions_are_refused(route, words, status, cause):
    result = route(*words)
    assert result.returncode == status and cause in result.stderr
