"""Runs clang-tidy on the sources that changed since they last passed: tidy.py BUILD FILE...

Most of its time goes on the system's headers, so sources are first checked several at once, as one file.
Only those of a batch that fails are checked alone, which gives the messages.
"""

import hashlib
import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

TIDY = "clang-tidy-19"
# CI builds with warnings as errors, which makes clang-tidy report the compiler's warnings too.
OPTIONS = ["--quiet", "--extra-arg=-Werror"]
PASSED = Path(".cache/clang-tidy").resolve()


@dataclass(frozen=True)
class Source:
    path: Path
    flags: tuple[str, ...]
    config: bytes
    stamp: Path  # It exists once the source has passed.


def describe(path: Path, build: Path, command: str) -> Source:
    """The stamp digests the tool, its settings, the flags, the source and the project's headers in it."""
    words = shlex.split(command)
    flags = words[:words.index("-MD")]  # Meson puts the outputs and the source last.
    rule = subprocess.check_output([*flags, "-MM", path], cwd=build, text=True)
    config = subprocess.check_output([TIDY, "-p", build, "--dump-config", path])
    digest = hashlib.sha256(shlex.join([*OPTIONS, command]).encode())
    digest.update(subprocess.check_output([TIDY, "--version"]))
    digest.update(config)
    for name in shlex.split(rule.replace("\\\n", " "))[1:]:
        digest.update((build / name).read_bytes())
    options = tuple(flags[next(i for i, word in enumerate(flags) if word.startswith("-")):])
    return Source(path, options, config, PASSED / digest.hexdigest())


def batches_of(sources: list[Source]) -> list[list[Source]]:
    """A folder is a namespace, so the private names of sources from different folders cannot clash."""
    groups: dict[object, dict[Path, list[Source]]] = defaultdict(lambda: defaultdict(list))
    for source in sources:
        groups[source.flags, source.config][source.path.parent].append(source)
    rows = (row for folders in groups.values() for row in zip_longest(*folders.values()))
    return sorted(([source for source in row if source] for row in rows), key=len, reverse=True)


def joined(batch: list[Source]) -> str:
    """Not by #include, since some checks look only at the main file."""
    lines: list[str] = []
    for source in batch:
        earlier = set(lines)
        for line in source.path.read_text().splitlines():
            if (name := re.match(r'#include "(.+)"', line)) and (source.path.parent / name[1]).exists():
                line = f'#include "{(source.path.parent / name[1]).resolve()}"'
            if not (line.startswith("#include") and line in earlier):
                lines.append(line)
    return "\n".join(lines) + "\n"


def pass_together(batch: list[Source], build: Path) -> bool:
    # Beside a source, where the same settings apply.
    with tempfile.NamedTemporaryFile("w", dir=batch[0].path.parent, prefix=".batch-", suffix=".cc") as file:
        file.write(joined(batch))
        file.flush()
        command = [TIDY, *OPTIONS, file.name, "--", *batch[0].flags]
        return subprocess.run(command, cwd=build, capture_output=True).returncode == 0


def main(build: Path, paths: list[Path]) -> int:
    entries = json.loads((build / "compile_commands.json").read_text())
    commands = {(build / entry["file"]).resolve(): entry["command"] for entry in entries}
    PASSED.mkdir(parents=True, exist_ok=True)
    if unknown := [path for path in paths if path not in commands]:
        print(*(f"{path}: no meson.build compiles this file" for path in unknown), sep="\n")
        return 1

    def check_together(batch: list[Source]) -> None:
        if len(batch) > 1 and pass_together(batch, build):
            for source in batch:
                source.stamp.touch()
        elif len(batch) > 1:
            print("To be checked one by one:", *(source.path.name for source in batch), flush=True)

    def passes(source: Source) -> bool:
        if not source.stamp.exists():
            command = [TIDY, "-p", str(build), *OPTIONS, str(source.path)]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode != 0:
                print(result.stdout + result.stderr, flush=True)
                return False
            source.stamp.touch()
        return True

    with ThreadPoolExecutor(2) as pool:
        sources = list(pool.map(lambda path: describe(path, build, commands[path]), paths))
        list(pool.map(check_together, batches_of([each for each in sources if not each.stamp.exists()])))
        return 0 if all(list(pool.map(passes, sources))) else 1


if __name__ == "__main__":
    files = [Path(name).resolve() for name in sys.argv[2:] if name.endswith(".cpp")]
    sys.exit(main(Path(sys.argv[1]), files))
