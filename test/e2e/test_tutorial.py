"""The tutorial, typed in a network of its own."""

import os
import re
import subprocess
from pathlib import Path

from support.waiting import wait_until

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
END = "-- end --"


def without_times(text):
    return re.sub(r"(in \d+s|\d+s ago)", "TIME", re.sub(r"waiting: .*", "", text)).split()


def test_each_command_prints_what_the_tutorial_shows(evenkeel, new_directory, cleanup):
    folder, blocks = new_directory(), re.findall(r"```(\w+)\n(.*?)```", TUTORIAL, re.S)
    namespace = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    shell = cleanup.enter_context(subprocess.Popen(
        [
            *namespace, "bash"
        ], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        cwd=folder, env={"PATH": f"{Path(evenkeel).parent}:{os.defpath}:/usr/sbin"}))
    cleanup.callback(shell.kill)

    def output_of(command):
        print(f"{command}\necho '{END}'", file=shell.stdin, flush=True)
        print(text := "".join(iter(shell.stdout.readline, END + "\n")))
        return without_times(text)

    output_of("ip link set lo up")
    for kind, block in blocks:
        if kind == "toml":
            with open(folder / "lb.toml", "a") as config:
                config.write(block)
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.M):
            if re.search("curl|grep|status", command):  # A reader would look again.
                wait_until(lambda: output_of(command) == without_times(shown), command)
            else:
                assert output_of(command) == without_times(shown), command
            if "http.server" in command:
                wait_until(lambda: output_of("curl -s 127.0.0.1:300[1-3] | wc -l") == ["3"], "the backends")
    assert "is ready" in (folder / "lb.log").read_text()
