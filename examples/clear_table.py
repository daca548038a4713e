"""Teaches a simulated Baxter to put one block on a tray, then clears all three with that skill.

./run up --sim mujoco --task three-blocks
./run exec python examples/clear_table.py    # in a second terminal
"""

import sys
import time

from std_srvs.srv import Trigger
from tphsmm_ros.srv import JudgeScene, ResetScene

from tphsmm_ros.commander import Commander


def teach(robot: Commander, skill: str) -> None:
    """The simulator's scripted teacher stands in for you."""
    for seed in range(4):
        robot.call(ResetScene, "simulator/reset", seed=seed)
        robot.start_recording(skill)
        robot.call(Trigger, "simulator/teach", timeout=120)
        print("Recorded", robot.stop_recording())
    print("Learned", robot.learn(skill))


def clear(robot: Commander, skill: str) -> str:
    """Returns what went wrong, if anything did."""
    for number in (1, 2, 3):
        frames = {"block_1": f"block_{number}", "tray_1": f"tray_{number}"}
        motion = robot.start(skill, frames=frames, approach=True)
        deadline = time.monotonic() + 180
        while not motion.is_done(timeout=5) and time.monotonic() < deadline:
            print(f"Block {number}: {motion.feedback.state}, {motion.feedback.progress:.0%}")
        result = motion.cancel()  # if the motion has finished, this only returns its result
        if not result.success:
            return f"Block {number}: {result.message}"
    return robot.call(JudgeScene, "simulator/judge").reason


if __name__ == "__main__":
    with Commander(timeout=60) as robot:
        teach(robot, "clear_table")
        robot.call(ResetScene, "simulator/reset", seed=4)
        sys.exit(clear(robot, "clear_table") or print("The table is clear."))
