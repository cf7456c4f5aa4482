workspace(name = "fairlock")

# Bazel 4 fetches these three on its own. The stand-ins keep the build offline.
[
    local_repository(
        name = name,
        path = "tools/bazel/" + name,
    )
    for name in [
        "remote_coverage_tools",
        "rules_cc",
        "rules_java",
    ]
]
