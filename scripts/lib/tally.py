"""Sums the test reports: tally.py [REPORT EXIT_STATUS]..., each from doctest or in JUnit's form."""

import sys
from collections import Counter
from collections.abc import Iterator
from xml.etree import ElementTree

Results = Iterator[tuple[str, str]]  # An outcome, and the test's name with any details.


def doctest_results(report: ElementTree.Element) -> Results:
    for case in report.iter("TestCase"):
        name = case.get("name", "")
        if case.get("skipped") == "true":
            yield "skipped", name
        elif case.find("OverallResultsAsserts[@test_case_success='true']") is not None:
            yield "passed", name
        else:
            for node in case.iter():
                if node.tag in ("Expression", "Message", "Exception"):
                    text = " | ".join(part.strip() for part in node.itertext() if part.strip())
                    where = node if "line" in node.attrib else case
                    name += f"\n    {where.get('filename')}:{where.get('line')}: {text}"
            yield "failed", name


def pytest_results(report: ElementTree.Element) -> Results:
    for case in report.iter("testcase"):
        name = f"{case.get('classname')}.{case.get('name')}"
        if case.find("failure") is not None or case.find("error") is not None:
            yield "failed", name
        else:
            yield "passed" if case.find("skipped") is None else "skipped", name


def count(path: str, status: str) -> Counter[str]:
    try:
        report = ElementTree.parse(path).getroot()
        results = [*doctest_results(report), *pytest_results(report)]
    except (OSError, ElementTree.ParseError) as error:
        results = [("failed", f"{path} is unreadable after exit status {status}: {error}")]
    if not results:
        results.append(("failed", f"{path} holds no tests"))
    elif status != "0" and all(outcome != "failed" for outcome, _ in results):
        # A leak, for one, is found only after the report has been written.
        results.append(("failed", f"the program that wrote {path} exited with status {status}"))
    for outcome, name in results:
        if outcome != "passed":
            print(f"{outcome}: {name}")
    return Counter(outcome for outcome, _ in results)


if __name__ == "__main__":
    total = sum(map(count, sys.argv[1::2], sys.argv[2::2]), Counter[str]())
    print(f"{total['passed']} passed, {total['failed']} failed")
    sys.exit(1 if total["failed"] else 0)
