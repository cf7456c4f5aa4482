"""The two kinds of test. Each writes a report that names every case."""

load("//tools:rules.bzl", "c_test")

EXHAUSTIVE = ["exhaustive", "no-sanitize"]

def unit_test(name, deps):
    c_test(
        name = name,
        timeout = "moderate",
        srcs = [name + ".c"],
        deps = deps + ["//tests/support:unit"],
    )

def _script_test_impl(ctx):
    ctx.actions.symlink(output = ctx.outputs.executable, target_file = ctx.file.script)
    return DefaultInfo(runfiles = ctx.runfiles(files = ctx.files.data))

# Bazel 9 has no sh_test of its own.
_script_test = rule(
    implementation = _script_test_impl,
    test = True,
    attrs = {
        "data": attr.label_list(allow_files = True),
        "script": attr.label(allow_single_file = True),
    },
)

def pytest(name, data = [], tags = [], quick = True, exhaustive = False, exhaustive_shards = 1):
    """With `exhaustive`, a second target runs the cases so marked, for `tools/test --all`."""
    tiers = [(name, "'not exhaustive'", tags, 1)] if quick else []
    if exhaustive:
        tiers.append((name + "_exhaustive", "exhaustive", tags + EXHAUSTIVE, exhaustive_shards))
    for target, marks, target_tags, shards in tiers:
        _script_test(
            name = target,
            timeout = "eternal",  # each case has a limit of its own: see world_plugin.py
            script = "//tests/support:run_pytest.sh",
            args = ["-m", marks, "$(rootpath %s.py)" % name],
            data = [name + ".py", "//tests/support"] + data,
            shard_count = shards,
            tags = target_tags,
        )
