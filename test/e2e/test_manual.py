"""The manual, the man page and the modules' order are true of the code."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text()

BASE = '[[upstream]]\nname = "site"\nbackends = "a:1"\n[[listener]]\nlisten = ":1"\nupstream = "site"\n'


def text_of(pattern):
    return "".join(path.read_text() for path in ROOT.glob(pattern))


def printed(evenkeel, path):
    return subprocess.run([evenkeel, "check", "--print", "-c", path], capture_output=True, text=True)


def test_the_reference_is_written_from_the_declarations():
    written = subprocess.check_output([sys.executable, ROOT / "scripts/lib/reference.py"], text=True)
    assert written == REFERENCE, "run scripts/reference"
    declared = re.findall(r'key(?:<[^>]+>)?\("(\w+)"', text_of("src/config/*.cpp"))
    assert set(declared) <= set(re.findall(r"^(?:\| |## )`\[*(\w+)", REFERENCE, re.M))


def test_the_reference_has_the_real_defaults(evenkeel, tmp_path):
    (path := tmp_path / "all.toml").write_text(
        'cluster.nats = "a"\n'
        + BASE.replace('"a:1"', '"a:1"\nhealth_check = {}\ntls = {}\ndiscovery.url = "http://a"')
    )
    config, compared = tomllib.loads(printed(evenkeel, path).stdout), 0

    for table, rows in re.findall(r"^## `(.*?)`\n\n((?:\|.*\n)*)", REFERENCE, re.M):
        values = config
        for name in re.findall(r"\w+", table):
            values = values.get(name, {})
            values = values[0] if isinstance(values, list) else values
        for key, default in re.findall(r'^\| `(\w+)` \| `("[^`]*"|\d+|true|false|\[\])` \|', rows, re.M):
            if key in values:
                assert values[key] == tomllib.loads("value = " + default)["value"], key
                compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        if page.stem != "tutorial"  # It has a test of its own.
        for number, text in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.S))
    ],
)
def test_an_example_is_valid(evenkeel, ca, monkeypatch, example):
    for name in "site", "other":
        identity = ca.issue()
        Path(identity.cert).rename(ca.directory / f"{name}.crt")
        Path(identity.key).rename(ca.directory / f"{name}.key")
    (ca.directory / "api.json").write_text("[]")
    (ca.directory / "conf.d").mkdir()
    (ca.directory / "db-password").write_text("secret")
    (ca.directory / "pages").symlink_to(ROOT / "conf/pages")
    subprocess.run(["htpasswd", "-cbB", ca.directory / "htpasswd", "staff", "secret"], check=True)
    monkeypatch.setenv("REGISTRY_AUTH", "Bearer secret")
    context = "" if "[[listener]]" in example else BASE + 'protocol = "tcp"\n' * ("sni" in example)
    (path := ca.directory / "example.toml").write_text(context + example)

    assert printed(evenkeel, path).stderr == ""


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], (page, anchor)


def test_every_metric_is_listed():
    exported = set(re.findall(r'"evenkeel_(\w+)"', text_of("src/admin/*.cpp") + text_of("src/admin/*.h")))
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/monitoring.md").read_text().partition("## The access log")[0], re.M
    )
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == exported


@pytest.mark.parametrize("path", ["docs/evenkeel.8", "conf/system/completion.bash"])
def test_every_command_and_option_is_named(evenkeel, path):
    usage = subprocess.check_output([evenkeel, "--help"], text=True)
    commands = re.findall(r"^  (\w+) ", usage.partition("Subcommands:")[2], re.M)
    usage += "".join(
        subprocess.check_output([evenkeel, command, "--help"], text=True) for command in commands
    )
    named = set(re.findall(r"[\w-]+", (ROOT / path).read_text().replace("\\-", "-")))
    assert len(commands) == 14 and {*commands, *re.findall(r"--\w+", usage)} <= named


def test_a_module_uses_only_those_above_it():
    table = (
        ROOT / "docs/contributing/development.md"
    ).read_text().partition("## Modules")[2].partition("## Threads")[0]
    order = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M)))
    for path in [*ROOT.glob("src/*/*.*"), *ROOT.glob("include/evenkeel/*/*.h")]:
        for used in re.findall(r'#include "evenkeel/(\w+)/', path.read_text()):
            assert order.index(used) <= order.index(path.parent.name), (path, used)
