"""The page in a real browser, on the real nodes."""

import numpy as np
import pytest
from tphsmm_ros.srv import JudgeScene, ResetScene

from tphsmm_ros.cli.demo_steps import page_address
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.tasks.pick_and_place import mark

pytestmark = [pytest.mark.slow, pytest.mark.real_time]
pytest.importorskip("viser", reason="viser is not installed")
pytest.importorskip("playwright", reason="Playwright is not installed")

from browser_user import BrowserUser  # noqa: E402

from tphsmm_ros.web.handles import HAND_SIZE, OBJECT_SIZE  # noqa: E402

HAND, PLATE = "/handles/hand", "/handles/things/0"


def set_up(client, user, seed):
    """A known situation in place of the page's random one. Returns the plate's position."""
    assert client.call(ResetScene, "simulator/reset", seed=seed).success
    situation = random_situation(np.random.default_rng(seed), "left")
    plate = situation.frames["plate"][:3]
    for handle, place in ((HAND, situation.start[:3]), (PLATE, plate)):
        user.wait_until(lambda h=handle, p=place: is_near(user.position(h), p), handle)
    return plate


def is_near(one, other, metres=0.004):
    return np.abs(one - other).max() < metres


def lead(user, axis, to, ends_at=None):
    user.drag(HAND, HAND_SIZE, axis, to)

    def has_arrived():
        tip = user.position("/tip")
        return is_near(tip[axis], ends_at or to, 0.012) and is_near(user.position(HAND), tip)

    user.wait_until(has_arrived, f"the hand at {to:.3f} on axis {axis}")


def show(user, plate):
    user.press("Record")
    user.reads("next", "Drag the hand")
    for place, button in ((plate, "Close the gripper"), (mark("left"), "Open the gripper")):
        lead(user, 1, place[1])
        lead(user, 0, place[0])
        lead(user, 2, plate[2] - 0.04, ends_at=plate[2])
        user.press(button)
        user.page.get_by_role("button", name=button).wait_for(state="hidden")
        user.page.wait_for_timeout(500)
        lead(user, 2, 0.15 if place is plate else -0.06)


def test_a_task_is_taught_by_dragging_learned_and_done(browser, processes, client, tmp_path):
    nodes = simulator_nodes(SimulatorOptions(data_folder=str(tmp_path), web=True), "mujoco")
    nodes["web"]["port"] = 0
    # A busy machine may pause the simulator, which is no fault of the page's.
    nodes["controller"] |= {"state_timeout": 2.0, "outage_timeout": 10.0, "stall_timeout": 20.0}
    for name, parameters in nodes.items():
        processes.start_node(name, parameters)
    user = BrowserUser(browser, page_address(client, processes))

    for count, seed in enumerate((1, 2, 3)):
        user.reads("next", f"{count} of 4")
        show(user, set_up(client, user, seed))
        if count == 2:
            user.screenshot("teach")
        user.press("Save")
        user.reads("outcome", f"Saved demo_0{count}.csv")
        assert "It did the task" in user.text("outcome")
    user.press("Learn")
    user.reads("outcome", "Learned 'task'")

    plate = set_up(client, user, 4)
    user.press("Dry run")
    user.wait_until(lambda: np.isfinite(user.position("/plan/0")).all(), "the plan")
    user.reads("next", "Run moves the arm")
    user.screenshot("dry-run")
    user.press("Run")
    user.reads("goal", "% done")
    aside = plate[1] - 0.05
    user.drag(PLATE, OBJECT_SIZE, 1, aside)
    user.wait_until(lambda: is_near(user.position("/things/1")[1], aside, 0.01), "a slide")
    user.reads("next", "New situation")
    user.page.locator("#outcome").wait_for()
    user.screenshot("done")
    assert "judge agrees" in user.text("outcome")
    assert client.call(JudgeScene, "simulator/judge").success

    user.press("New situation")
    user.reads("next", "Run moves the arm")
    user.press("Run")
    user.reads("goal", "% done")
    user.page.get_by_text("Show", exact=True).evaluate("last => last.scrollIntoView()")
    assert user.page.get_by_role("button", name="STOP").bounding_box()["y"] > 0
    user.press("STOP")
    user.reads("goal", "was stopped")

    user.press("Record a scripted example")
    user.wait_until(lambda: "Recording" in processes.log("recorder").splitlines()[-1], "a take")
    user.page.wait_for_timeout(1000)
    user.press("STOP")
    user.reads("outcome", "teacher was stopped")
    assert len(list((tmp_path / "task").glob("*.csv"))) == 3
    assert "Traceback" not in processes.log("web")


def test_an_arm_without_buttons_has_its_gripper_worked_from_the_page(
    browser, processes, client, tmp_path
):
    options = SimulatorOptions(data_folder=str(tmp_path), web=True, profile="ur")
    nodes = simulator_nodes(options, "mujoco")
    del nodes["learner"]
    nodes["web"]["port"] = 0
    nodes["controller"] |= {"state_timeout": 2.0, "outage_timeout": 10.0}
    for name, parameters in nodes.items():
        processes.start_node(name, parameters)
    user = BrowserUser(browser, page_address(client, processes))
    user.press("Record")
    user.reads("outcome", "freedrive")
    height = user.position("/tip")[2] + 0.04
    lead(user, 2, height)
    for button, outcome in ("Close the gripper", "holds nothing"), ("Open the gripper", "is open"):
        user.press(button)
        user.reads("outcome", outcome)
    user.press("Save")
    user.reads("outcome", "Saved demo_00.csv")
    demo = read_demonstration(tmp_path / "task/demo_00.csv")
    assert demo.gripper.max() > 0.95 and demo.gripper[-1] < 0.05
    assert demo.position[-1, 2] == pytest.approx(height, abs=0.012)
    assert "Traceback" not in processes.log("web")
