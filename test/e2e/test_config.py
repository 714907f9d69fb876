"""The command line, as far as it runs nothing."""
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

SMALLEST = """\
[[listener]]
listen = ":8080"
upstream = "api"

[[upstream]]
name = "api"
backends = ["api-1:3000", "api-2:3000", "api-3:3000"]

[upstream.health_check]
path = "/healthz"
interval_secs = 15
timeout_ms = 3000
healthy_threshold = 2
unhealthy_threshold = 3
"""


def evenkeel(*arguments, text=None):
    return subprocess.run([os.environ["EVENKEEL"], *arguments], input=text, capture_output=True, text=True)


def test_the_smallest_file_is_printed_with_its_defaults():
    printed = tomllib.loads(evenkeel("check", "--print", "-c", "/dev/stdin", text=SMALLEST).stdout)

    assert printed["upstream"][0]["health_check"]["interval"] == "15s"
    assert printed["upstream"][0]["health_check"]["timeout"] == "3s"
    assert printed["upstream"][0]["balance"] == "least_conn"
    assert printed["server"] == {"shutdown_delay": "0s", "drain_timeout": "30s", "coalesce_wakeups": True}
    assert printed["health_watchdog"] == {"enabled": True, "interval": "2s", "expose_subsystems": False}


@pytest.mark.parametrize("example", sorted(ROOT.glob("conf/*.toml")), ids=lambda path: path.name)
def test_example_is_valid(example, ca):
    identity, copy = ca.issue(), shutil.copy(example, ca.directory)
    shutil.copytree(ROOT / "conf/pages", ca.directory / "pages")
    os.rename(identity.cert, ca.directory / "site.crt")
    os.rename(identity.key, ca.directory / "site.key")

    result = evenkeel("-c", copy, "check")

    assert (result.stdout, result.stderr) == (f"{copy}: ok\n", "")


def test_flags_stand_in_for_a_file():
    printed = tomllib.loads(
        evenkeel("check", "--print", "--listen", ":80", "--to", "a:1,b:2", "--tcp", "--check", "/up").stdout)

    assert printed["admin"]["listen"] == "off"
    assert printed["listener"][0]["protocol"] == "tcp"
    assert printed["upstream"][0]["backends"] == ["a:1", "b:2"]
    assert printed["upstream"][0]["health_check"]["path"] == "/up"


@pytest.mark.parametrize("arguments, cause", [
    (["check", "-c", "/no/such.toml"], "no such file"),
    (["check", "-c", "/dev/zero"], "16 MiB"),
    (["-c", "/dev/null"], "/dev/null:1:1: the file is empty"),
    (["--listen", ":80"], "--to"),
    (["--listen", ":80", "--to", "a"], "has no port"),
    (["--frobnicate"], "--frobnicate"),
])
def test_bad_config_or_usage_exits_with_2(arguments, cause):
    result = evenkeel(*arguments)

    assert result.returncode == 2
    assert cause in result.stderr


def test_version():
    assert re.fullmatch(r"evenkeel \d+\.\d+\.\d+\n", evenkeel("--version").stdout)


def problems_with(listener="", upstream=""):
    text = SMALLEST.replace('upstream = "api"', f'upstream = "api"\n{listener}').replace(
        'name = "api"', f'name = "api"\n{upstream}'
    )
    return re.findall(r"^\S+:\d+:\d+: (.*)", evenkeel("check", "-c", "/dev/stdin", text=text).stderr, re.M)


@pytest.mark.parametrize("listener, upstream, problem", [
    ('[[listener]]\nlisten = ":8080"\nprotocol = "udp."\nupstream = "api"\nmax_flows = 9', "",
     "protocol cannot be"),
    ('tcp_keepalive = "500ms"', "", 'tcp_keepalive must be "off", or a duration from "1s" to "9h"'),
    ("", "tcp_keepalive = false", "tcp_keepalive must be"),
    ('protocol = "udp"\ntcp_keepalive = "1m"', "", "tcp_keepalive has no use on a udp listener"),
    ('protocol = "tcp"\nabort_on_close = true', "", "abort_on_close has a use only on an http listener"),
    ("", 'tls.server_name = "{host}"', 'server_name = "{host}" needs ca'),
    ("", 'passive.fail_grpc_statuses = ["INTERNAL", "OK"]',
     "fail_grpc_statuses takes gRPC statuses other than OK"),
])
def test_a_mistake_gets_one_message(listener, upstream, problem):
    message, = problems_with(listener, upstream)
    assert message.startswith(problem)
