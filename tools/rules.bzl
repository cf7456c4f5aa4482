"""C rules with the project's flags, which must also hold when another workspace builds us."""

_COPTS = [
    "-std=c11",
    "-D_GNU_SOURCE",
    "-D_FILE_OFFSET_BITS=64",
    "-Wall",
    "-Wextra",
    "-fno-semantic-interposition",
]

def c_library(copts = [], **attributes):
    native.cc_library(copts = _COPTS + copts, linkstatic = True, **attributes)

def c_binary(copts = [], **attributes):
    native.cc_binary(copts = _COPTS + copts, **attributes)

def c_test(copts = [], linkopts = [], **attributes):
    native.cc_test(copts = _COPTS + copts, linkopts = ["-lcmocka"] + linkopts, **attributes)

def fuzzable_sources(generated = []):
    """Offers the package's C to tests/fuzz, which compiles it with clang."""
    native.filegroup(
        name = "sources",
        srcs = native.glob(["**/*.c", "**/*.h"]) + generated,
        visibility = ["//tests/fuzz:__pkg__"],
    )
