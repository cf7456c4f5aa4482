"""The two kinds of test. Each writes a report that names every case."""

load("//tools:rules.bzl", "c_test")

EXHAUSTIVE = ["exhaustive", "no-sanitize"]

def unit_test(name, deps):
    c_test(
        name = name,
        timeout = "long",
        srcs = [name + ".c"],
        deps = deps + ["//tests/support:unit"],
    )

def pytest(name, data = [], tags = [], exhaustive = False):
    """With `exhaustive`, a second target runs the cases so marked, for `tools/test --all`."""
    tiers = [(name, "'not exhaustive'", tags)]
    if exhaustive:
        tiers.append((name + "_exhaustive", "exhaustive", tags + EXHAUSTIVE))
    for target, marks, target_tags in tiers:
        native.sh_test(
            name = target,
            timeout = "eternal",
            srcs = ["//tests/support:run_pytest.sh"],
            args = ["-m", marks, "$(rootpath %s.py)" % name],
            data = [name + ".py", "//tests/support"] + data,
            tags = target_tags,
        )
