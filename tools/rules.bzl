"""C rules with the project's flags, which must also hold when another workspace builds us."""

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
    native.cc_library(copts = _COPTS + copts, linkstatic = True, **attributes)

def c_binary(copts = [], **attributes):
    native.cc_binary(copts = _COPTS + copts, **attributes)

def c_test(copts = [], linkopts = [], **attributes):
    native.cc_test(copts = _COPTS + copts, linkopts = ["-lcmocka"] + linkopts, **attributes)

def offer_sources(generated = []):
    """Offers the package's C to the tests that compile it themselves."""
    native.filegroup(
        name = "sources",
        srcs = native.glob(["**/*.c", "**/*.h"]) + generated,
        visibility = ["//tests:__subpackages__"],
    )
