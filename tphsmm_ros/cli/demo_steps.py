"""The demo's calls to the nodes. Import it only once ROS is prepared."""

import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger
from tqdm import tqdm

from tphsmm_ros.cli import calls
from tphsmm_ros.errors import InputError
from tphsmm_ros.ros import PAGE_NOTICE
from tphsmm_ros.ros.launch.processes import Processes
from tphsmm_ros.ros.runtime.client import Client
from tphsmm_ros.sim.choices import DEMO_SKILL
from tphsmm_ros.srv import JudgeScene, ResetScene, StartRecording

_TRIAL_SECONDS = 600.0
_ANIMATION_SECONDS = 900.0


def page_address(client: Client, processes: Processes) -> str:
    """Wait until the node `web` has written where it serves the page."""
    pattern = re.compile(rf"{PAGE_NOTICE} (\S+)\n")
    return client.wait_for(lambda: pattern.search(processes.log("web")), "the page")[1]


def teach(client: Client, seeds: Sequence[int]) -> None:
    """Record the scripted teacher once in each situation."""

    def recorder_starts() -> bool:
        client.spin(0.3)
        return bool(client.call(StartRecording, "start_recording", skill=DEMO_SKILL).success)

    client.wait_for(recorder_starts, "the recorder to hear the simulator")
    client.call(Trigger, "discard_recording")
    print(f"Recording {len(seeds)} synthetic demonstrations.", file=sys.stderr)
    for seed in tqdm(seeds, "Recording", unit="demonstration", disable=None):
        calls.record_scripted_teacher(client, DEMO_SKILL, seed)


def learn(client: Client, files: Sequence[str] = ()) -> None:
    """Learn from the files, or else from what was recorded."""
    model = calls.learn(client, skill=DEMO_SKILL, files=list(files))
    frames = ", ".join(model.frames) or "none"
    print(f"Learned {model.states} states. Task frames: {frames}.", file=sys.stderr)


def try_out(client: Client, situations: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Execute in each situation, given as the fields of a reset, and have the simulator judge."""
    bar = tqdm(situations, "Executing", unit="trial", disable=None)
    return [_trial(client, situation) for situation in bar]


def save_animation(client: Client) -> None:
    """Have the simulator draw the executions."""
    print("Drawing the animation ...", file=sys.stderr)
    answer = client.request("simulator/save_animation", _ANIMATION_SECONDS)
    print(answer.message, file=sys.stderr)


def _trial(client: Client, situation: dict[str, Any]) -> dict[str, Any]:
    reset = client.call(ResetScene, "simulator/reset", **situation)
    if not reset.success:
        raise InputError(reset.message)
    goal = calls.execute(client, _TRIAL_SECONDS, skill=DEMO_SKILL)
    verdict = client.call(JudgeScene, "simulator/judge")
    success = goal.success and verdict.success
    reason = verdict.reason if goal.success else f"{goal.reason_name}: {goal.message}"
    account = "succeeded." if success else f"FAILED. {reason}"
    if math.isfinite(verdict.placing_error):
        account += f" Error: {1000 * verdict.placing_error:.1f} mm."
    elif "demonstration" in situation:
        passes = zip(verdict.frames, verdict.closest, verdict.demonstrated, strict=True)
        account += f" Nearest approach of the tip, and of {Path(situation['demonstration']).name}:"
        account += "".join(
            f"\n  {name}: {1000 * ours:.1f} mm, {1000 * shown:.1f} mm"
            for name, ours, shown in passes
        )
    return {
        "situation": situation,
        "success": success,
        "reason": reason,
        "collided": verdict.collided,
        "dropped": verdict.dropped,
        "placing_error": verdict.placing_error,
        "closest": dict(zip(verdict.frames, verdict.closest, strict=True)),
        "demonstrated": dict(zip(verdict.frames, verdict.demonstrated, strict=True)),
        "account": account,
    }
