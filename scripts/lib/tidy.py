"""Runs clang-tidy on the sources that changed since they last passed: tidy.py BUILD FILE..."""

import hashlib
import json
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TIDY = "clang-tidy-19"
# CI builds with warnings as errors, which makes clang-tidy report the compiler's warnings too.
OPTIONS = ["--quiet", "--extra-arg=-Werror"]
PASSED = Path(".cache/clang-tidy")


def fingerprint(source: Path, build: Path, command: str) -> str:
    """Digests the tool, its settings, the flags, the source and the project headers that it includes."""
    words = shlex.split(command)
    flags = words[:words.index("-MD")]  # Meson puts the outputs and the source last.
    rule = subprocess.check_output([*flags, "-MM", source], cwd=build, text=True)
    digest = hashlib.sha256(shlex.join([*OPTIONS, command]).encode())
    digest.update(subprocess.check_output([TIDY, "--version"]))
    digest.update(subprocess.check_output([TIDY, "-p", build, "--dump-config", source]))
    for name in shlex.split(rule.replace("\\\n", " "))[1:]:
        digest.update((build / name).read_bytes())
    return digest.hexdigest()


def main(build: Path, sources: list[Path]) -> int:
    entries = json.loads((build / "compile_commands.json").read_text())
    commands = {(build / entry["file"]).resolve(): entry["command"] for entry in entries}
    PASSED.mkdir(parents=True, exist_ok=True)

    def passes(source: Path) -> bool:
        if source not in commands:
            print(f"{source}: no meson.build compiles this file", flush=True)
            return False
        try:
            stamp = PASSED / fingerprint(source, build, commands[source])
            if not stamp.exists():
                subprocess.check_output([TIDY, "-p", build, *OPTIONS, source], stderr=subprocess.STDOUT)
                stamp.touch()
        except subprocess.CalledProcessError as error:
            print(error.output if isinstance(error.output, str) else error.output.decode(), flush=True)
            return False
        return True

    with ThreadPoolExecutor(2) as pool:
        return 0 if all(list(pool.map(passes, sources))) else 1


if __name__ == "__main__":
    files = [Path(name).resolve() for name in sys.argv[2:] if name.endswith(".cpp")]
    sys.exit(main(Path(sys.argv[1]), files))
