"""[server] user. These tests need root."""

import os
import pwd
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support.balancer import Balancer
from support.certificates import shown_by
from support.servers import run
from support.waiting import wait_until

pytestmark = pytest.mark.needs_root

NOBODY = pwd.getpwnam("nobody")
NET_BIND_SERVICE = f"{1 << 10:016x}"


@pytest.fixture
def dropped(evenkeel, cleanup, new_directory):
    """Starts a balancer as nobody, in a network of its own where ports below 1024 are free."""
    def start(directory=None, expected_status=0, **settings):
        directory = directory or new_directory()
        directory.chmod(0o755)
        program = shutil.copy(evenkeel, directory)
        lb = cleanup.enter_context(Balancer(
            program, directory, ["127.0.0.1:1"], listener={"listen": "127.0.0.1:80"}, **settings,
            server={"user": "nobody", "pid_file": "pid", "workers": 2},
            wrapper=["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]))
        lb.expected_status = expected_status
        lb.start()
        return lb
    return start


def assert_is_unprivileged(lb):
    for task in Path(f"/proc/{lb.process.pid}/task").iterdir():
        status = {
            key: value.split()
            for key, _, value in (line.partition(":") for line in (task / "status").read_text().splitlines())
        }
        assert status["Uid"] == [str(NOBODY.pw_uid)] * 4 and "0" not in status["Gid"] + status["Groups"]
        assert {status[key][0] for key in ("CapPrm", "CapEff", "CapBnd")} == {NET_BIND_SERVICE}


def answers_on(lb, port):
    curl = ["curl", "-s", "--noproxy", "*", f"127.0.0.1:{port}"]
    return b"Bad Gateway" in run("nsenter", f"--target={lb.process.pid}", "--net", *curl)


def test_low_ports_upgrades_and_logs_work_after_the_drop(dropped):
    lb = dropped(log={"file": "own.log"})
    assert_is_unprivileged(lb)

    lb.listeners.append({"listen": "127.0.0.1:81"})
    assert lb.reload()
    lb.listeners.append({"listen": "127.0.0.1:82"})
    assert lb.upgrade()
    lb.listeners.append({"listen": "127.0.0.1:83"})
    assert lb.reload()

    assert_is_unprivileged(lb)
    assert all(answers_on(lb, port) for port in (80, 81, 82, 83))
    assert int((lb.directory / "pid").read_text()) == lb.process.pid

    os.chown(lb.directory, NOBODY.pw_uid, -1)
    (lb.directory / "own.log").rename(lb.directory / "old.log")
    lb.process.send_signal(signal.SIGUSR1)
    wait_until((lb.directory / "own.log").exists, "a new log file")


def test_a_file_that_will_be_out_of_reach_is_warned_about(dropped, new_directory):
    token_file = new_directory() / "token"
    token_file.write_text("secret")

    lb = dropped(admin={"token_file": str(token_file)})

    assert (
        f"user nobody cannot read {token_file} (permission denied), so reloads and upgrades will fail"
        in lb.log
    )
    assert not lb.reload()


def test_root_follows_no_link_to_the_log(dropped, new_directory):
    target, directory = new_directory() / "precious", new_directory()
    (directory / "link").symlink_to(target)

    with pytest.raises(AssertionError, match="cannot open the log"):
        dropped(directory, log={"file": "link"}, expected_status=1)

    assert not target.exists()


def test_a_listener_can_be_widened_after_the_drop(dropped):
    lb = dropped()
    lb.listeners[0]["listen"] = ":80"
    assert lb.reload() and answers_on(lb, 80)


def test_only_root_can_become_another_user(evenkeel, new_directory):
    directory = new_directory()
    directory.chmod(0o755)
    config = Balancer(shutil.copy(evenkeel, directory), directory, ["127.0.0.1:1"], server={"user": "daemon"})
    config.write_config()

    result = subprocess.run(
        [config.program, "-c", config.config_file], user="nobody", capture_output=True, text=True
    )

    assert (result.returncode, result.stderr) == (
        1,
        "evenkeel: cannot become user daemon: only root can change its user\n",
    )


def test_certbots_hook_gives_renewed_files_to_an_unprivileged_balancer(balancer, backend, ca, new_directory):
    lineage, folder = new_directory() / "example.com", new_directory()
    lineage.mkdir(0o700)
    folder.chmod(0o755)

    def renew():
        identity = ca.issue()
        shutil.copy(identity.cert, lineage / "fullchain.pem")
        shutil.copy(identity.key, lineage / "privkey.pem")
        run(Path(__file__).parents[2] / "conf/system/certbot-hook", env={
            **os.environ, "RENEWED_LINEAGE": lineage, "EVENKEEL_TLS_FOLDER": folder / "tls",
            "EVENKEEL_GROUP": str(NOBODY.pw_gid)})
        return identity.der

    renew()
    pem = f"{folder}/tls/example.com.pem"
    lb = balancer([backend()], server={"user": "nobody"}, listener={"tls": {"cert": pem, "key": pem}})
    renewed = renew()

    wait_until(lambda: shown_by(lb.port) == renewed, "the renewed certificate")
    assert os.stat(pem).st_mode & 0o777 == 0o640


def test_the_acme_folder_is_made_for_the_user(balancer, backend, new_directory):
    (folder := new_directory()).chmod(0o755)
    balancer([backend()], server={"user": "nobody"}, listener={"tls": {"acme": ["site.test"]}},
             acme={"accept_terms": True, "directory": "https://127.0.0.1:1/", "storage": f"{folder}/acme"})

    assert (folder / "acme/account.key").stat().st_uid == NOBODY.pw_uid
