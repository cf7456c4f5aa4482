#!/usr/bin/python3
"""Prints "N passed, N failed" for a Bazel run, counting the cases in each test's report."""

import json
import sys
from collections import Counter
from typing import Any
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree


def outcome(case: ElementTree.Element) -> str:
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    return "skipped" if case.find("skipped") is not None else "passed"


def count_target(result: dict[str, Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for output in result.get("testActionOutput", []):
        if output["name"] == "test.xml":
            report = ElementTree.parse(unquote(urlparse(output["uri"]).path))
            counts.update(outcome(case) for case in report.iter("testcase"))
    # A crash or a time-out leaves no failed case behind.
    if result.get("status") != "PASSED":
        counts["failed"] = max(counts["failed"], 1)
    return counts


def main(events_path: str, bazel_status: str) -> None:
    counts: Counter[str] = Counter()
    with open(events_path, encoding="utf-8") as events:
        for event in map(json.loads, events):
            if "testResult" in event:
                counts += count_target(event["testResult"])
    if bazel_status != "0":
        counts["failed"] = max(counts["failed"], 1)
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")


if __name__ == "__main__":
    main(*sys.argv[1:])
