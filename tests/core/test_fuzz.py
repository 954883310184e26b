"""Coverage-guided fuzzing of the firmware's parsers, under ASan and UBSan."""

import re
import struct
import subprocess
from pathlib import Path

import pytest

from core.native import build, edited, node_sources, random_model
from core.reference import make_query
from querycast.link.wire import frame
from querycast.toolchain import core_sources

HARNESSES = ["frame", "packet", "request"]
SIZES = (5, 6, 4)  # of reading, feature and key: small, so that time goes to parsing


def seed_input(harness):
    if harness == "frame":
        return b"\xff" + frame(bytes(range(256)) * 2) + frame(b"\0")
    terms = [(1, 100), (16, 65535)]
    model_id = random_model(*SIZES).id if harness == "request" else 0x82BE44D1
    query = make_query(model_id, [1, 2, 3, 4], threshold=-(2**31), slots=20, terms=terms)
    if harness == "packet":
        return b"\4" + query
    roll = bytes(4) + b"\1\0\0"
    bodies = [b"", bytes(4) + b"hello", b"\0\0", b"\0\0", query, roll + roll[4:] * 9, roll, roll]
    return b"".join(
        struct.pack("<HBB", len(body) + 2, 9, kind) + body for kind, body in enumerate(bodies, 1)
    )


def fuzz(folder, harness, limit, bug=None):
    sources = node_sources(random_model(*SIZES)) if harness == "request" else core_sources()
    sources["harness.c"] = (Path(__file__).parent / "fuzz" / f"{harness}.c").read_text()
    program = build(
        folder, edited(sources, *bug) if bug else sources, ["-fsanitize=fuzzer"], "clang"
    )
    (folder / "corpus").mkdir()
    (folder / "corpus" / "seed").write_bytes(seed_input(harness))
    command = [program, "corpus", "-seed=1", "-max_len=1200", "-timeout=60", limit]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")


@pytest.mark.parametrize(
    "limit", ["-runs=20000", pytest.param("-max_total_time=600", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("harness", HARNESSES)
def test_a_parser_survives_fuzzing(tmp_path, harness, limit):
    done = fuzz(tmp_path, harness, limit)
    assert done.returncode == 0, done.stderr[-4000:]
    print(*done.stderr.splitlines()[-12:], sep="\n")
    assert re.search(r"Done \d+ runs", done.stderr)


def test_fuzzing_finds_a_planted_bug(tmp_path):
    bug = ("qc_requests.c", "size - 4 > QC_READING_BYTES - offset", "size - 4 > QC_READING_BYTES")
    done = fuzz(tmp_path, "request", "-runs=500000", bug)
    assert "AddressSanitizer: global-buffer-overflow" in done.stderr
