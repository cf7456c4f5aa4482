"""The ways to install the Python package, and the examples of its manual."""

import re
import shutil
import tarfile
from pathlib import Path

from scripts import PYTHON
from world import TREE

EXAMPLE = TREE / "share/doc/fairlock/examples/workers.py"
ALONE = {"PYTHONPATH": "", "PIP_CONFIG_FILE": "/dev/null"}


def check_example(world, python, **options):
    world.call(python, EXAMPLE, **options)
    log = world.scratch / "jobs.log"
    assert sorted(re.findall(r"job (\d) had device [01]\n", log.read_text())) == list("012345")
    log.unlink()


def test_the_examples_run_from_the_installed_tree(world):
    check_example(world, PYTHON)
    blocks = re.findall(r"```python\n(.*?)```", Path("docs/python.md").read_text(), re.DOTALL)
    assert world.call(PYTHON, "-c", "".join(blocks)).stdout == "device 0\nreading\n"


def test_it_installs_offline_from_a_git_url_and_from_the_wheel(world):
    world.call(PYTHON, "-c", "import python_wheel; python_wheel.build_sdist('.')",
               env={"PYTHONPATH": str(Path("tools").absolute())})
    with tarfile.open(next(world.scratch.glob("*.tar.gz"))) as archive:
        archive.extractall(world.scratch / "unpacked")
    clone, = (world.scratch / "unpacked").iterdir()
    for generated in clone.glob("proto/*.pb-c.*"):
        generated.unlink()
    world.call("sh", "-c", f"cd {clone} && git init -q && git add . &&"
               " git -c user.name=test -c user.email=test@localhost commit -qm sources")
    world.call(PYTHON, "-m", "venv", "venv")
    pip = "venv/bin/python", "-m", "pip", "--no-cache-dir"
    world.call(*pip, "wheel", "--no-index", f"git+file://{clone}", env=ALONE)
    shutil.rmtree(clone)
    world.call(*pip, "install", "--no-index", next(world.scratch.glob("*.whl")), env=ALONE)
    check_example(world, "venv/bin/python", env=ALONE)
    package, = world.scratch.glob("venv/lib/*/site-packages/fairlock")
    assert {each.name for each in package.glob("*.*")} == {
        each.name for each in (TREE / "lib/python3/dist-packages/fairlock").glob("*.*")}
    assert "protobuf" not in world.call("readelf", "-d", package / "_core.abi3.so").stdout
    needed = world.call("readelf", "-V", package / "_core.abi3.so").stdout
    assert 0 < max(map(int, re.findall(r"GLIBC_2\.(\d+)", needed))) <= 34


def test_a_free_threaded_python_is_refused_clearly(world):
    for action in "import fairlock", "import python_wheel; python_wheel.build_wheel('.')":
        result = world.call(PYTHON, "-c", f"import sys; sys.path.append('{Path.cwd()}/tools');"
                            "import sysconfig; sysconfig.get_config_vars(); sys.abiflags = 't';"
                            f"{action}", status=1)
        assert "does not support free-threaded Python" in result.stderr
