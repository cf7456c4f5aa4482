"""The two kinds of test. Each writes a report that names every case."""

load("//tools:rules.bzl", "c_test")

def unit_test(name, deps):
    c_test(
        name = name,
        size = "small",
        srcs = [name + ".c"],
        deps = deps + ["//tests/support:unit"],
    )

def pytest(name, data = [], size = "medium", timeout = "long", **attributes):
    native.sh_test(
        name = name,
        size = size,
        timeout = timeout,
        srcs = ["//tests/support:run_pytest.sh"],
        args = ["$(rootpath %s.py)" % name],
        data = [name + ".py", "//tests/support"] + data,
        **attributes
    )
