"""Packets vanish, with no word to either end. This runs in a network namespace of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from baxter import ros1_graph
from baxter.test_bridge import Listening, angles, deliver

pytestmark = [pytest.mark.slow, pytest.mark.real_time]
NAMESPACE = ["unshare", "--map-root-user", "--net"]
CUT = "add table ip t; add chain ip t c { type filter hook input priority 0; policy drop; }"


def network():
    return Path("/proc/self/ns/net").stat().st_ino


def pull_the_cable(folder, outer):
    """The commands that arrive: 1 is sent before the cable is out, 2 meanwhile, 3 afterwards."""
    assert network() != outer, "this would cut the machine's own network"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with ros1_graph.Graph(folder) as graph:
        node, link = graph.start_node(), Listening(graph.robot)
        deliver(link, node, 1.0)
        subprocess.run(["nft", CUT], check=True)
        end = time.monotonic() + 1.2  # too short for the calls to the master to fail
        while time.monotonic() < end:
            link.command(2.0)
            time.sleep(0.01)
        subprocess.run(["nft", "delete table ip t"], check=True)
        deliver(link, node, 3.0)
        link.close()
        return sorted(set(angles(node)))


def test_the_bridge_recovers_and_the_kernel_replays_nothing(tmp_path):
    if not ros1_graph.installed():
        pytest.skip(ros1_graph.ABSENT)
    if not all(map(shutil.which, ("unshare", "ip", "nft"))):
        pytest.skip("unshare, ip or nft is absent: install util-linux, iproute2 and nftables")
    if subprocess.run([*NAMESPACE, "nft", CUT], capture_output=True).returncode:
        pytest.skip("this kernel gives us no network namespace with a firewall")
    call = f"pull_the_cable({str(tmp_path)!r}, {network()})"
    code = f"from baxter.test_pulled_cable import pull_the_cable; print({call})"
    paths = os.pathsep.join(str(folder) for folder in Path(__file__).parents[1:3])
    output = subprocess.check_output(
        [*NAMESPACE, sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths}
    )
    assert json.loads(output) == [1.0, 3.0]
