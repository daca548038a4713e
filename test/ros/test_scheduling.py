"""What the kernel makes of our wishes, each in a process of its own."""

import os
import platform
import re
import subprocess
import sys

import pytest

ASK = """
import os, sys
from tphsmm_ros.ros.runtime.scheduling import ask_for_prompt_wake_ups
os.nice(2)
os.sched_setscheduler(0, int(sys.argv[1]), os.sched_param(0))
ask_for_prompt_wake_ups()
print(os.sched_getscheduler(0), os.nice(0))
if os.path.exists("/proc/self/sched"):
    print(open("/proc/self/sched").read())
"""


def after_asking(policy):
    command = [sys.executable, "-c", ASK, str(policy)]
    return subprocess.check_output(command, text=True, timeout=60)


@pytest.mark.parametrize("policy", [os.SCHED_OTHER, os.SCHED_BATCH])
def test_the_users_policy_and_niceness_stay(policy):
    assert after_asking(policy).split()[:2] == [str(policy), str(min(os.nice(0) + 2, 19))]


def test_the_time_slice_becomes_the_shortest():
    shown = re.search(r"se\.slice\s*:\s*(\d+)", after_asking(os.SCHED_OTHER))
    if not shown or [*map(int, re.findall(r"\d+", platform.release())[:2])] < [6, 12]:
        pytest.skip("this kernel lets no thread choose its time slice, or does not show it")
    assert int(shown[1]) == 100_000
