#!/usr/bin/python3
"""Builds the Python package's wheel, as pip's backend or as `tools/python_wheel.py FOLDER`.

pip hides the installed setuptools from a build, and offline it can fetch no other. So this needs
only a C compiler, Python's headers, protoc-c and libprotobuf-c.
"""

import base64
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).absolute().parent.parent
VERSION = re.findall(r'FAIRLOCK_RELEASE "(.+)"', (ROOT / "proto/text/version.h").read_text())[0]
TAG = "cp310-abi3-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
METADATA = f"""Metadata-Version: 2.1
Name: fairlock
Version: {VERSION}
Summary: Fair, crash-safe, audited locks between Linux processes
Requires-Python: >=3.10
"""
# From 2.38 on, glibc renames strtoul and sscanf, and an older one could not load the wheel.
PORTABLE = """#include <features.h>
#undef __GLIBC_USE_C2X_STRTOL
#undef __GLIBC_USE_C23_STRTOL
"""


def matching(*patterns: str) -> list[Path]:
    return sorted(path for pattern in patterns for path in ROOT.glob(pattern) if path.is_file())


def build_extension(scratch: Path) -> bytes:
    if "t" in sys.abiflags:
        sys.exit("fairlock does not support free-threaded Python; use one that has the GIL")
    compiler = shlex.split(os.environ.get("CC", "cc"))
    headers = sysconfig.get_path("include")
    if not (shutil.which(compiler[0]) and shutil.which("protoc-c")
            and Path(headers, "Python.h").exists()):
        sys.exit("fairlock needs a C compiler, protoc-c and Python's headers. On Debian: "
                 "apt-get install gcc libprotobuf-c-dev protobuf-c-compiler python3-dev")
    (scratch / "portable.h").write_text(PORTABLE)
    (scratch / "proto").mkdir()
    subprocess.run(["protoc-c", f"--c_out={scratch}/proto", "fairlock.proto"], cwd=ROOT / "proto",
                   check=True)

    def compile_one(source: Path) -> Path:
        output = scratch / f"{source.parent.name}-{source.stem}.o"
        subprocess.run([*compiler, "-c", "-std=c11", "-O2", "-fPIC", "-fno-semantic-interposition",
                        "-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64", f"-I{scratch}", f"-I{ROOT}",
                        f"-I{ROOT}/client/lib", f"-I{headers}", "-include", "portable.h",
                        str(source), "-o", str(output)],
                       check=True)
        return output

    sources = matching("client/lib/*.c", "client/python/*.c", "shm/**/*.c", "proto/dial.c",
                       "proto/frame.c") + [scratch / "proto/fairlock.pb-c.c"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(compile_one, (each for each in sources
                                              if each.name != "fault_guard.c")))
    # With protobuf-c inside, the wheel needs only the C library.
    subprocess.run([*compiler, "-shared", "-s", "-pthread", *map(str, objects),
                    "-l:libprotobuf-c.a", f"-Wl,--version-script={ROOT}/client/python/exports.lds",
                    "-o", f"{scratch}/core.so"], check=True)
    return (scratch / "core.so").read_bytes()


def record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    return f"{name},sha256={digest},{len(content)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    files = {f"fairlock/{path.name}": path.read_bytes()
             for path in matching("client/python/fairlock/*")}
    with tempfile.TemporaryDirectory() as scratch:
        files["fairlock/_core.abi3.so"] = build_extension(Path(scratch))
    info = f"fairlock-{VERSION}.dist-info"
    files[f"{info}/METADATA"] = METADATA.encode()
    files[f"{info}/WHEEL"] = ("Wheel-Version: 1.0\nGenerator: fairlock\nRoot-Is-Purelib: false\n"
                              f"Tag: {TAG}\n").encode()
    record = "".join(record_line(*each) for each in files.items()) + f"{info}/RECORD,,\n"
    files[f"{info}/RECORD"] = record.encode()
    name = f"fairlock-{VERSION}-{TAG}.whl"
    with zipfile.ZipFile(Path(wheel_directory, name), "w") as wheel:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    folder = f"fairlock-{VERSION}"
    with (tarfile.open(Path(sdist_directory, f"{folder}.tar.gz"), "w:gz",
                       dereference=True) as archive, tempfile.NamedTemporaryFile("w") as info):
        print(METADATA, file=info, flush=True)
        archive.add(info.name, f"{folder}/PKG-INFO")
        for path in matching("pyproject.toml", "tools/python_wheel.py", "client/lib/*",
                             "client/python/*", "client/python/fairlock/*", "shm/**/*", "proto/*",
                             "proto/text/version.h"):
            archive.add(path, f"{folder}/{path.relative_to(ROOT)}")
    return f"{folder}.tar.gz"


if __name__ == "__main__":
    print(Path(sys.argv[1], build_wheel(sys.argv[1])))
