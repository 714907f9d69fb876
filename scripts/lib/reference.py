"""Prints the reference of config keys, from the `///` comment above each key's declaration.

A comment says what the key does, and may end in "Required." or "Default: VALUE."
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

SOURCES = Path(__file__).parents[2] / "src/config"
DECLARATION = re.compile(r' +(?:(?:route_)?key(?:<[^>]+>)?\("(\w+)"|(watch)_key<|std::move\((address)\))')

INTRODUCTION = """\
# Keys

<!-- Written by scripts/reference. Change the comments in src/config/ instead. -->

Every table and key of the config file. [Configuration](configuration.md) has the syntax, includes and
secrets. `evenkeel check --print` shows your own config with every default filled in."""

# Each table's name in the source, and its heading, in the order of the page.
HEADINGS = {
    "[[listener]]": "## `[[listener]]`",
    "[listener.tls]": "## `[listener.tls]`",
    "[[listener.tls.certificates]]": "### `certificates`",
    "[[listener.route]]": "## `[[listener.route]]`",
    "respond = { ... }": "### `respond`",
    "basic_auth = { ... }": "### `basic_auth`",
    "forward_auth = { ... }": "### `forward_auth`",
    "{ set = { ... }, remove = [...] }": "### Header changes",
    "{ name = ..., pattern = ..., with = ... }": "### `replace`",
    "listeners and routes": "## On listeners and routes",
    "rate_limit = { ... }": "### `rate_limit`",
    "an error page": "### An error page",
    "compress = { ... }": "### `compress`",
    "[[upstream]]": "## `[[upstream]]`",
    "a backend": "### A backend",
    "[upstream.health_check]": "## `[upstream.health_check]`",
    "{ send = ..., expect = ... }": "### `steps`",
    "[upstream.passive]": "## `[upstream.passive]`",
    "[upstream.retry]": "## `[upstream.retry]`",
    "[upstream.tls]": "## `[upstream.tls]`",
    "[upstream.discovery]": "## `[upstream.discovery]`",
    "[server]": "## `[server]`",
    "[admin]": "## `[admin]`",
    "[log]": "## `[log]`",
    "[acme]": "## `[acme]`",
    "eab = { key_id = ..., hmac = ... }": "### `eab`",
    "[dns]": "## `[dns]`",
    "[cluster]": "## `[cluster]`",
    "[[webhook]]": "## `[[webhook]]`",
    "[health_watchdog]": "## `[health_watchdog]`",
    "[kill_switch]": "## `[kill_switch]`",
}


def row(key: str, comment: str) -> str:
    if comment.endswith(" Required."):
        return f"| `{key}` | Required | {comment.removesuffix(' Required.')} |"
    meaning, _, default = comment.partition(" Default: ")
    return f"| `{key}` | {default.removesuffix('.') or 'None'} | {meaning} |"


def rows_by_table() -> dict[str, list[str]]:
    rows: dict[str, list[str]] = defaultdict(list)
    for path in sorted(SOURCES.glob("*.cpp")):
        table = ""
        comment: list[str] = []
        # The top level has only tables, which are the headings.
        for line in path.read_text().partition("config_keys() {")[0].splitlines():
            if declared := DECLARATION.match(line):
                key = declared[1] or declared[2] or declared[3]
                if not comment:
                    sys.exit(f"{path}: the key {key} needs a comment that says what it does")
                rows[table].append(row(key, " ".join(comment)))
            table = next((name for name in HEADINGS if f'"{name}"' in line), table)
            comment = [*comment, line.strip()[4:]] if line.strip().startswith("///") else []
    return rows


def main() -> None:
    rows = rows_by_table()
    print(INTRODUCTION)
    for table, heading in HEADINGS.items():
        print("", heading, "", "| Key | Default | What it does |", "|---|---|---|", *rows[table], sep="\n")


if __name__ == "__main__":
    main()
