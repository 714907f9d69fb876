"""A config in several files, and values from the environment and from files."""

import json
import os
import subprocess
import tomllib

import pytest

from support.waiting import wait_until

LISTENER = '[[listener]]\nlisten = ":1"\n'


def upstream(name, keys=""):
    return f'[[upstream]]\nname = "{name}"\nbackends = "a:1"\n{keys}'


@pytest.fixture
def check(evenkeel, new_directory):
    """Writes the files, and prints the config in main.toml. Returns that, or else the errors."""
    def run(files, **environment):
        for name, text in files.items():
            (path := run.folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        command = [evenkeel, "check", "--print", "-c", run.folder / "main.toml"]
        result = subprocess.run(
            command, capture_output=True, text=True, timeout=60, env={**os.environ, **environment}
        )
        assert result.returncode in (0, 2), result.stderr
        return (
            tomllib.loads(result.stdout)
            if result.returncode == 0
            else result.stderr.replace(f"{run.folder}/", "")
        )
    run.folder = new_directory() / "with [odd] name*"
    return run


def test_included_files_add_their_tables_in_sorted_order(check):
    config = check(
        {
            "main.toml": 'include = ["conf.d/*.toml", "conf.d/b.toml", "*.toml", "none/*"]\n'
            + LISTENER
            + upstream("main"),
            "conf.d/b.toml": (upstream("b") + '[[webhook]]\nurl = "http://a"').encode("utf-16"),
            "conf.d/a.toml": 'include = "more/c.toml"\n' + upstream("a"),
            "conf.d/more/c.toml": upstream("c", 'discovery.file = "c.json"'),
            "conf.d/empty.toml": "",
            "conf.d/.#a.toml": "an editor's",
            "conf.d/folder.toml/x": "",
        }
    )
    assert [each["name"] for each in config["upstream"]] == ["main", "a", "c", "b"]
    assert config["upstream"][2]["discovery"]["file"] == f"{check.folder}/conf.d/more/c.json"
    assert len(config["webhook"]) == 1 and "include" not in config


@pytest.mark.parametrize(
    "included, errors",
    [
        ("\n" + upstream("b", "balance = 1"), ["b.toml:5:11: balance must be", "    balance = 1"]),
        ("\n\nnot toml", ["b.toml:3:", "not valid TOML"]),
        (upstream("a"), ['b.toml:2:8: duplicate upstream name "a"; the first is at main.toml:5']),
        (LISTENER, ["b.toml:2:10: duplicate address", "at main.toml:3"]),
        ("[server]\nworkers = 1", ["b.toml:1:2: an included file can have only"]),
        ('[upstream]\nname = "b"', ["b.toml:1:1: this needs double brackets"]),
        (
            'include = "main.toml"',
            ["b.toml:1:11: include: a cycle: main.toml includes b.toml includes main.toml"],
        ),
        ('include = "missing.toml"', ["b.toml:1:11: include: cannot read missing.toml"]),
        ('include = "/dev/zero"', ["not a regular file"]),
        (upstream("b", 'include = "c.toml"'), ["b.toml:4:1:", "it belongs in the top level"]),
    ],
)
def test_errors_name_the_file_and_line(check, included, errors):
    report = check({"main.toml": 'include = "b.toml"\n' + LISTENER + upstream("a"), "b.toml": included})
    assert all(error in report for error in errors), report


def test_depth_is_bounded(check):
    chain = {f"{number}.toml": f'include = "{number + 1}.toml"' for number in range(1, 10)}
    assert "9.toml is nested more than 8 deep" in check({"main.toml": 'include = "1.toml"', **chain})


def test_a_reload_finds_new_and_removed_files(balancer):
    lb = balancer(["127.0.0.1:1"])
    lb.config_file.write_text('include = "*.conf"\n' + lb.config_file.read_text())
    (lb.directory / "new.conf").write_text(upstream("new"))
    assert lb.reload(write=False) and "added upstream new" in lb.log
    (lb.directory / "new.conf").unlink()
    assert lb.reload(write=False) and "removed upstream new" in lb.log


def with_references(value, environment):
    """Moves every string to the environment."""
    if isinstance(value, str):
        environment[name := f"VALUE_{len(environment)}"] = value
        return f'{{ env = "{name}" }}'
    if isinstance(value, list):
        return "[" + ", ".join(with_references(each, environment) for each in value) + "]"
    if isinstance(value, dict):
        pairs = (f'"{key}" = {with_references(each, environment)}' for key, each in value.items())
        return "{ " + ", ".join(pairs) + " }"
    return json.dumps(value)


def test_any_string_can_be_a_reference_and_is_printed_as_one(check, ca):
    identity = ca.issue()
    plain = check({"main.toml": f"""
        server = {{ pid_file = "pid", user = "nobody" }}
        log = {{ access = "stdout" }}
        cluster = {{ nats = "nats://a" }}
        webhook = [{{ url = "http://a/b", headers = {{ A = "b" }} }}]
        [[listener]]
        listen = [":1", "unix:/a"]
        tls.certificates = [{{ cert = "{identity.cert}", key = "{identity.key}" }}]
        route = [{{ host = "a", upstream = "a", request_headers.set.A = "b" }}, {{ respond.body = "a" }}]
        [[upstream]]
        name = "a"
        backends = ["a:1", {{ address = "b:1", name = "b" }}]
        discovery = {{ url = "http://a", allow = "10.0.0.0/8" }}
        health_check = {{ type = "tcp", steps = [{{ send = "a" }}] }}
        retry = {{ hedge = "1s", on = ["reset", "5xx"] }}
    """})
    environment = {}
    text = "\n".join(f"{key} = {with_references(value, environment)}" for key, value in plain.items())

    assert check({"main.toml": text}, **environment) == tomllib.loads(text) and len(environment) > 40


def test_a_table_with_a_key_named_file_or_env_is_no_reference(check):
    config = check({"main.toml": 'log = { file = "a.log" }\n' + LISTENER + upstream(
        "a", 'discovery = { file = "a.json" }\nhealth_check.headers = { env = "prod" }'
    )})
    assert config["log"]["file"] == f"{check.folder}/a.log"
    assert config["upstream"][0]["health_check"]["headers"] == {"env": "prod"}


@pytest.mark.parametrize("keys, error", [
    ('host_header = { env = "UNSET" }', 'main.toml:6:15: the environment variable "UNSET" is not set'),
    ('host_header = { file = "absent" }', "main.toml:6:15: cannot read absent"),
    ('host_header = { file = "/dev/zero" }', "not a regular file"),
    ("host_header = { env = 1 }", "a reference must be like"),
    ('host_header = { env = "A", file = "b" }', "must be a string"),
    ('host_header = { env = "SECRET" }', "must be a host"),
    ('balance = { env = "SECRET" }', "it is one of"),
    ('tls.ca = { env = "SECRET" }', "cannot read"),
    ('health_check.expect_regex = { env = "SECRET" }', "not a valid RE2"),
    ('health_check.headers = { Authorization = "hunter2" ', "not valid TOML"),
    ('[upstream.health_check.headers]\nX-A = "hunter2\\n\\n."', "on one line"),
    ('discovery.url = "http://user:hunter2/x@a"', "%2F"),
])
def test_an_error_is_clear_and_shows_no_secret(check, keys, error):
    report = check({"main.toml": LISTENER + upstream("a", keys)}, SECRET="(hunter2 //hunter2")
    assert error in report and "hunter" not in report and report.count("main.toml:") == 1, report


@pytest.mark.parametrize(
    "keys, route, key",
    [
        ('health_check = { type = "redis", password = "a" }', "", "password"),
        ('health_check.headers.Authorization = "a"', "", "headers"),
        ('health_check.send = { env = "PATH" }', "", "send"),
        ("", 'route = [{ upstream = "a", request_headers.set.X-Api-Key = "a" }]\n', "request_headers"),
        (
            'health_check.headers.Accept = "a"',
            'route = [{ upstream = "a", request_headers.set.X-A = "a" }]\n',
            None,
        ),
    ],
)
@pytest.mark.parametrize("source", ["api = true", 'url = "http://a"'])
def test_allow_is_required_where_credentials_are_sent(check, source, keys, route, key):
    text = LISTENER + route + upstream("a", f"{keys}\ndiscovery.{source}\n")
    result = check({"main.toml": text})
    assert f"credentials ({key})" in result if key else isinstance(result, dict)
    assert isinstance(check({"main.toml": text + 'discovery.allow = "10.0.0.0/8"'}), dict)


def test_a_secret_is_read_again_however_it_was_saved_and_shows_nowhere(backend, balancer, new_directory):
    app, secret = backend(), new_directory() / "secret"
    secret.write_text("first")
    headers = {"X-Secret": {"file": str(secret)}, "X-Plain": "hunter-literal"}
    lb = balancer(
        [app], health_check={"interval": "50ms", "headers": headers}, server={"state_file": "state.db"}
    )
    lb.put("upstreams/app/health_check", timeout="4s")

    forms = ("", "ascii"), ("\n", "ascii"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")
    for number, (end, encoding) in enumerate(forms):
        secret.write_bytes(f"hunter-{number}{end}".encode(encoding))
        assert lb.reload()
        wait_until(lambda: app.probes and app.probes[-1]["X-Secret"] == f"hunter-{number}", "the new value")

    shown = lb.api("config")["config"]["upstream"][0]["health_check"]
    assert (shown["headers"], shown["timeout"]) == ({**headers, "X-Plain": "[hidden]"}, "4s")
    reply = lb.admin("/api/v1/upstreams/app/health_check", "PUT", json.dumps({"path": {"file": str(secret)}}))
    assert reply.status == 400 and b"only a config file" in reply.body
    secret.unlink()
    assert not lb.reload() and lb.command("status").returncode == 0
    stored = [file.read_bytes() for file in lb.directory.glob("state.db*")]
    assert b"hunter" not in b"".join([lb.log.encode(), *stored])


def test_a_secret_that_a_backend_echoes_is_not_logged(scripted, wrapped):
    echo = scripted(lambda connection: connection.sendall(b"-ERR " + connection.recv(100)))
    check = {"interval": "50ms", "timeout": "100ms", "send": {"env": "LOGIN"}, "expect": "+OK"}
    lb = wrapped(["env", "LOGIN=AUTH hunter2\n"], [echo], listener={"protocol": "tcp"}, health_check=check)
    lb.wait_for_log("-ERR [hidden]")
    assert "hunter" not in lb.log
