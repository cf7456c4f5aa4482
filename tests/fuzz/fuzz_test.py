"""A short seeded run of each libFuzzer target. FUZZ_RUNS in the environment makes it longer."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from fairlock_pb2 import Hello, Leftover, Remains, Report, Subscribe, View
from wire import frame

FLAGS = ["-std=c11", "-D_GNU_SOURCE", "-O1", "-g", f"-I{Path.cwd()}", "-fno-sanitize-recover=all"]
LIBRARIES = ["-lprotobuf-c", "-ljansson", "-levent_core", "-lsqlite3"]


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    sources = [path.absolute() for top in ("shm", "proto", "daemon")
               for path in Path(top).rglob("*.c") if path.name != "main.c"]
    built = [folder / f"{number}.o" for number in range(len(sources))]
    for source, target in zip(sources, built):
        subprocess.run(["clang", *FLAGS, "-fsanitize=fuzzer-no-link,address,undefined", "-c",
                        source, "-o", target], check=True)
    return built


def frames_seeds(world):
    return [frame(status=View(only=b"L", focus=b"L")),
            frame(subscribe=Subscribe(view=View(), period_ms=5, trace=True)) * 2,
            frame(remains=Remains(lock=b"L", algorithm="bakery", capacity=2, permits=1, transient=1,
                                  leftovers=[Leftover(label=b"x", records=b"\1" * 80)]))
            + frame(status=View(limit=1, order="wait", filter=b"l", with_removed=True)),
            frame(hello=Hello(lock=b"L", inode=1)) + frame(report=Report(records=bytes(80)))]


def segment_seeds(world):
    for algorithm in "bakery", "filter", "sliced", "keyed":
        actor = world.actor(algorithm, algorithm=algorithm, capacity=2).do("count 5", "acquire")
        yield world.segment(algorithm).read_bytes()[:4500]
        actor.do("close")


def trace_seeds(world):
    text = ('{"lock": "é😀", "id": 0, "enter_ns": 5, "exit_ns": 9, "died": true, "pid": 3}\r\n'
            '{"lock": "é😀", "id": 1, "mode": "shared", "request_ns": 1, "doorway_ns": 2, '
            '"enter_ns": 7, "exit_ns": 8, "lost_before": 1, "keys": ["a"]}\n')
    array = '[{"lock": "a", "id": "1", "enter_ns": 1.0, "exit_ns": 2e1, "permits": 2, "fcfs": 1}]'
    return [array.encode(), *(text.encode(each) for each in ("utf-8-sig", "utf-16", "utf-32-be"))]


@pytest.mark.parametrize("target, seeds, runs", [
    ("frames", frames_seeds, 50000),
    ("segment", segment_seeds, 10000),
    ("trace", trace_seeds, 20000),
])
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.exhaustive
def test_fuzz(world, objects, target, seeds, runs, seed):
    runs = int(os.environ.get("FUZZ_RUNS", runs))
    corpus = world.scratch / "corpus"
    corpus.mkdir()
    for number, sample in enumerate(seeds(world)):
        (corpus / str(number)).write_bytes(sample)
    world.call("clang", *FLAGS, "-fsanitize=fuzzer,address,undefined", "-o", "fuzzer",
               Path(f"tests/fuzz/{target}.c").absolute(), *objects, *LIBRARIES)
    kept = os.environ["TEST_UNDECLARED_OUTPUTS_DIR"]
    result = world.call("./fuzzer", f"-seed={seed}", f"-runs={runs}", "-timeout=120",
                        "-close_fd_mask=3", f"-artifact_prefix={kept}/", corpus, status=None)
    assert result.returncode == 0, result.stderr[-5000:]
    done, edges = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", result.stderr).groups()
    assert int(done) >= runs and int(edges) > 100
