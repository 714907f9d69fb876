"""The package, unpacked outside the checkout."""

import os
import re
from pathlib import Path

import pytest

from support.balancer import Balancer
from support.servers import run

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.optimised_only


def test_the_package_is_whole_and_hardened_and_its_program_balances(fleet, cleanup, new_directory):
    package, tree = run(ROOT / "scripts/package").decode().strip(), new_directory()
    run("dpkg-deb", "--raw-extract", package, tree / "root")
    root, program = tree / "root", tree / "root/usr/bin/evenkeel"

    assert (root / "DEBIAN/conffiles").read_text().split() == [
        "/etc/evenkeel/evenkeel.toml",
        "/etc/logrotate.d/evenkeel",
    ]
    assert {"libssl3", "libevent-core-2.1-7", "adduser"} <= set(
        re.split(r"(?:t64)?[ ,\n]", (root / "DEBIAN/control").read_text())
    )
    for path in (
        "lib/systemd/system/evenkeel.service",
        "usr/share/man/man8/evenkeel.8.gz",
        "usr/share/bash-completion/completions/evenkeel",
    ):
        assert (root / path).is_file()
    linking = run("readelf", "--dynamic", "--segments", "--dyn-syms", "--wide", program).decode()
    assert all(mark in linking for mark in ["NOW PIE", "GNU_RELRO", "__stack_chk_fail", "_chk@"])
    run(program, "check", "-c", root / "etc/evenkeel/evenkeel.toml")
    run("logrotate", "--debug", "--state", os.devnull, root / "etc/logrotate.d/evenkeel")

    backends = fleet(2)
    lb = cleanup.enter_context(Balancer(program, new_directory(), backends))
    lb.start()
    assert lb.responders() == set(backends) and b"<title>Evenkeel" in lb.admin("/").body


@pytest.mark.parametrize(
    "typed, offered",
    [
        ("dr", ["drain"]),
        ("status --w", ["--watch"]),
        ("status a", ["app"]),
        ("add a", ["app@"]),
        ("drain app@127.0.0.1:", ["1", "2"]),
        ("remove app@127.0.0.1:1 app@127.0.0.1:", ["1", "2"]),
    ],
)
def test_the_shell_completes_commands_options_and_ids(balancer, typed, offered):
    lb = balancer(["127.0.0.1:1", "127.0.0.1:2"])
    script = 'source "$0"; COMP_LINE=$1 COMP_POINT=${#1}; _evenkeel; echo "${COMPREPLY[@]}"'
    assert (
        run(
            "bash",
            "-c",
            script,
            ROOT / "conf/system/completion.bash",
            f"{lb.program} -c {lb.config_file} {typed}",
        )
        .decode()
        .split()
        == offered
    )
