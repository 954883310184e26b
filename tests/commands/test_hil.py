"""`hil` from end to end, on emulated boards."""

import json
import signal
import time
from xml.etree import ElementTree

import pytest

from commands.calling import querycast, result_of, start
from querycast import api
from simulation.playing import without_speed
from support import tool


def check_equals_simulate(folder, frames, settings=None, **boards):
    measured = api.hil(folder, frames=frames, seed=5, settings=settings, **boards)
    simulated = without_speed(api.simulate(folder, frames=frames, seed=5, settings=settings))
    assert (measured["mismatches"], measured["passed"]) == (0, True)
    assert {key: measured[key] for key in simulated} == simulated
    return measured


@pytest.mark.parametrize(
    "boards", ["nrf52840", "esp32c3", "qemu-microbit", "qemu-m4", "nrf52840 esp32c3"]
)
@pytest.mark.parametrize("which", ["digits", "gaussian"])
def test_boards_give_exactly_the_rates_of_simulate(digits_folder, gaussian_folder, which, boards):
    if "qemu" in boards:
        tool("qemu-system-arm")
    folder = digits_folder if which == "digits" else gaussian_folder
    measured = check_equals_simulate(folder, 4 if "qemu" in boards else 30, emulate=boards.split())
    assert [board["board"] for board in measured["boards"]] == boards.split()


def test_no_policy_needs_a_reflash(digits_folder):
    policies = [
        {"policy.kind": "paper", "uplink.degrees": "x^3"},
        {"policy.tau": 0.9, "uplink.degrees": "x"},
        {"uplink.receiver": "capture"},
        {"policy.track": True, "policy.p_pos": 0.3},
    ]
    with api.emulate(digits_folder) as board:
        for settings in policies:
            check_equals_simulate(digits_folder, 30, settings, ports=[board.url], twins=50)


def test_a_cached_frame_is_cheap_and_traced(digits_folder):
    measured = api.hil(digits_folder, emulate=["nrf52840"], frames=300)
    trace = [
        json.loads(line)
        for line in (digits_folder / "results/trace.jsonl").read_text().splitlines()
    ]
    assert (trace[-1]["wire_bytes"] - trace[199]["wire_bytes"]) / 100 <= 2000
    assert sum(frame["true"] for frame in trace) / 300 == measured["true_positives"]
    assert all(set(map(str, frame["received"])) <= set(frame["slots"]) for frame in trace)


def test_limits_make_a_ci_step(digits_folder, tmp_path):
    flags = ("--emulate", "nrf52840", "--frames", 20, "--junit", tmp_path / "hil.xml")
    done = querycast("hil", digits_folder, *flags, "--max-md", 0.1, "--max-fa", 0.5, status=1)
    assert "the limit is 0.1" in done.stdout
    cases = ElementTree.parse(tmp_path / "hil.xml").iter("testcase")
    failed = {case.get("name"): case.find("failure") is not None for case in cases}
    assert failed == {"finished": False, "mismatches": False, "md": True, "fa": False}
    querycast("hil", digits_folder, "--port", tmp_path / "absent", *flags[2:], status=2)
    assert "absent" in ElementTree.parse(tmp_path / "hil.xml").find(".//failure").text


def test_a_wrong_image_fails_with_mismatches(digits_folder):
    api.generate(digits_folder)
    source = digits_folder / "firmware/lib/querycast/src/qc_match.c"
    right = source.read_text()
    source.write_text(right.replace("< query->threshold", "< query->threshold / 2 - 9000"))
    assert source.read_text() != right
    assert (
        result_of("hil", digits_folder, "--emulate", "nrf52840", "--frames", 20, status=1)[
            "mismatches"
        ]
        > 0
    )


def test_ctrl_c_keeps_the_frames_so_far(digits_folder):
    with start(
        "hil", digits_folder, "--emulate", "nrf52840", "--frames", 10**7, "--json"
    ) as running:
        while not any(path.stat().st_size for path in digits_folder.glob("results/.trace*")):
            assert running.poll() is None
            time.sleep(0.1)
        running.send_signal(signal.SIGINT)
        measured = json.loads(running.communicate()[0])
    assert (running.returncode, measured["stopped"]) == (130, "interrupted")
    assert measured["md"] == api.simulate(digits_folder, frames=measured["frames"])["md"]
    assert (digits_folder / "results/trace.jsonl").exists()


def test_emulate_serves_a_pty_for_other_tools(digits_folder):
    with start("emulate", digits_folder, "--pty") as serving:
        try:
            check_equals_simulate(digits_folder, 5, ports=[serving.stdout.readline().strip()])
        finally:
            serving.send_signal(signal.SIGINT)
    assert serving.returncode == 0
