"""C rules with the project's flags, which must also hold when another workspace builds us."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")

_COPTS = [
    "-std=c11",
    "-D_GNU_SOURCE",
    "-D_FILE_OFFSET_BITS=64",
    "-Wall",
    "-Wextra",
    "-Werror=implicit-function-declaration",
    "-fno-semantic-interposition",
]

def c_library(copts = [], **attributes):
    cc_library(copts = _COPTS + copts, linkstatic = True, **attributes)

def c_binary(copts = [], **attributes):
    cc_binary(copts = _COPTS + copts, **attributes)

def c_test(copts = [], linkopts = [], **attributes):
    cc_test(copts = _COPTS + copts, linkopts = ["-lcmocka"] + linkopts, **attributes)

def offer_sources(more = []):
    """Offers the package's C to the tests that compile it themselves."""
    native.filegroup(
        name = "sources",
        srcs = native.glob(["**/*.c", "**/*.h"]) + more,
        visibility = ["//:__subpackages__"],
    )

def layer(name, apart = [], **attributes):
    """All of a package's C, less the files `apart`, as one library."""
    c_library(
        name = name,
        srcs = native.glob(["*.c"], exclude = apart),
        hdrs = native.glob(["*.h"], exclude = apart),
        **attributes
    )
    offer_sources()
