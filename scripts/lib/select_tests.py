"""Prints the arguments that make a suite run the matching tests, one a line: select_tests.py SUITE PATTERN.

It reads the sources, so that a suite with no match need not be built or have its packages installed.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Each suite's files, and how a test's name is written in them.
DOCTEST = r'^TEST_CASE\(\s*((?:"(?:[^"\\]|\\.)*"\s*)+)'
SUITES = {
    "unit": (["unit/**/*.cpp", "fuzz/*_test.cpp"], DOCTEST),
    "simulation": (["simulation/*.cpp"], DOCTEST),
    "e2e": (["e2e/test_*.py"], r"^def (test_\w+)"),
}


def matching_tests(suite: str, pattern: str) -> Iterator[tuple[Path, str]]:
    def plain(text: str) -> str:
        return text.lower().replace("_", " ")

    globs, declaration = SUITES[suite]
    for path in sorted(path for glob in globs for path in Path("test").glob(glob)):
        for written in re.findall(declaration, path.read_text(), re.M):
            name = re.sub(r'(?<!\\)"\s*', "", written).replace('\\"', '"')
            if plain(pattern) in plain(f"{path}::{name}"):
                yield path, name


def arguments_for(suite: str, pattern: str) -> list[str]:
    tests = list(matching_tests(suite, pattern))
    if suite == "e2e" or not tests:
        return [f"{path}::{name}" for path, name in tests]
    # To doctest a comma ends a name, and "?" is any character.
    return ["--no-skipped-summary", "--test-case=" + ",".join(name.replace(",", "?") for _, name in tests)]


if __name__ == "__main__":
    for argument in arguments_for(*sys.argv[1:]):
        print(argument)
