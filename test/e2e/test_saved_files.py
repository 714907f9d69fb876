"""Files as people save them, the wrong file, and files that are too much."""

import resource
import subprocess
from pathlib import Path

import pytest

CLEAN = """\
# Le café du coin
admin.token_file = "clé/token"
[[listener]]
listen = "127.0.0.1:8443"
protocol = "http"
upstream = "api"
tls = { cert = "clé/site.crt", key = "clé/site.key" }
[[upstream]]
name = "api"
backends = ["api-1:3000", "https://api-2"]
balance = "round_robin"
"""

SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "spaces": lambda text: ("\n" + "".join(f"  {line} \t\n" for line in text.splitlines())).encode(),
    "no final line end": lambda text: text.rstrip().encode(),
}


def check(evenkeel, path, **options):
    return subprocess.run(
        [evenkeel, "check", "--print", "-c", path], capture_output=True, text=True, **options
    )


@pytest.fixture
def folder(ca):
    identity = ca.issue()
    (keys := ca.directory / "clé").mkdir()
    Path(identity.cert).rename(keys / "site.crt")
    Path(identity.key).rename(keys / "site.key")
    (keys / "token").write_text("secret\n")
    (ca.directory / "config.toml").write_text(CLEAN)
    return ca.directory


@pytest.mark.parametrize("saving", SAVINGS)
def test_how_the_files_were_saved_makes_no_difference(evenkeel, folder, saving):
    clean = check(evenkeel, folder / "config.toml")

    for path in folder / "config.toml", *(folder / "clé").iterdir():
        text = path.read_text().replace('"http"', '"HTTP"').replace('"api-1:3000"', '" API-1:3000 "')
        path.write_bytes(SAVINGS[saving](text))
    saved = check(evenkeel, folder / "config.toml")

    assert (saved.stdout, saved.stderr, clean.returncode) == (clean.stdout, "", 0)


@pytest.mark.parametrize("contents, cause", [
    (CLEAN.replace('"api"', "“api”"), "curly quotes"),
    (CLEAN.replace("name = ", "name\N{NO-BREAK SPACE}= "), "no-break space"),
    (CLEAN.encode("cp1252"), "legacy code page"),
    (CLEAN.replace(":3000", ""), "has no port"),
    (CLEAN.replace("[[upstream]]", "[upstream]"), "double brackets: [[upstream]]"),
    ("---\nlistener:\n  - listen: ':80'\n", "looks like YAML"),
    ("# Ours\nupstream:\n  name: api\n", "looks like YAML"),
    ('{"listener": []}', "looks like JSON"),
    ("worker_processes 4;\nhttp {\n}\n", "looks like an nginx config"),
    ("upstream api {\n    server a:80;\n}\n", "looks like an nginx config"),
    ("global\n    maxconn 100\n", "looks like an HAProxy config"),
    (CLEAN.replace("site.crt", "site.key"), "holds no certificate"),
    (CLEAN.replace("site.key", "site.crt"), "holds no private key"),
    (CLEAN.replace("clé/token", "clé/site.key"), "must hold one line"),
], ids=lambda value: value if len(value) < 35 else "")
def test_a_mistake_is_named(evenkeel, folder, contents, cause):
    (folder / "config.toml").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    result = check(evenkeel, folder / "config.toml")
    assert result.returncode == 2 and cause in result.stderr


EXCESSES = {
    "too many dotted parts": lambda: "a" + ".a" * 300_000 + " = 1",
    "maximum nested value depth": lambda: "a = " + "[" * 300_000,
    "larger than the limit of 16 MiB": lambda: "#" * (17 << 20),
    "more than a million": lambda: "a = [" + "1," * 8_000_000 + "]",
    "more than 10000 [[listener]]": lambda: '[[listener]]\nlisten = ":1"\n' * 100_000,
    "more than 10000 [[listener.route]]": lambda: "[[listener]]\n" + "[[listener.route]]\n" * 100_000,
    "unknown key": lambda: "".join(f"key_number_{number} = 1\n" for number in range(400_000)),
    "duplicate address": lambda: '[[listener]]\nlisten = ":1"\n' * 10_000,
    "no upstream named": lambda: "".join(
        f'[[listener]]\nlisten = ":{n}"\nupstream = "missing-{n}"\n'
        f'[[upstream]]\nname = "present-{n}"\nbackends = "a:1"\n'
        for n in range(1, 9000)
    ),
}


@pytest.mark.optimised_only
@pytest.mark.parametrize("cause", EXCESSES)
def test_too_much_is_refused_within_bounds(evenkeel, tmp_path, cause):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (512 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    (path := tmp_path / "huge.toml").write_text(EXCESSES[cause]())
    result = check(evenkeel, path, preexec_fn=cap)

    assert result.returncode == 2 and cause in result.stderr and len(result.stderr) < 100_000
