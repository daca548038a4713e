"""The shortcuts that keep a tick fast must not miss a collision."""

from collections import Counter

import numpy as np
import pytest
from lagging_arm import FRAMES, START, Rig, assert_placed
from scipy.spatial.transform import Rotation

from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.link_distances import LinkDistances
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.workspace import HandShape, KeepOut, Workspace
from tphsmm_ros.motion.planner import Planner
from tphsmm_ros.robots.baxter.arm import arm_model

BOX = KeepOut("box", frame="obstacle", size=(0.16, 0.06, 0.4), center=(0, 0, -0.2))


def random_poses(rng, count, spread):
    turns = Rotation.from_rotvec(rng.normal(0, 2, (count, 3))).as_quat()
    return np.hstack([rng.normal(0, spread, (count, 3)), turns])


def test_the_broad_phase_misses_no_keep_out_and_rules_out_most():
    rng, kinds = np.random.default_rng(0), ("box", "cylinder", "sphere")
    shapes = tuple(KeepOut(kind, kind, kind, size=(0.2, 0.2, 0.2)) for kind in kinds)
    clearance, counts = Clearance(Workspace(shapes), 0.15), Counter()
    for _ in range(200):
        clearance.place(dict(zip(kinds, random_poses(rng, 3, 0.2), strict=True)))
        poses = random_poses(rng, 2, 0.2)
        named = clearance.within_margin(poses)
        for polytope in clearance.polytopes:
            near = clearance.distances(polytope, poses, True).min() < polytope.shape.margin
            counts[bool(near), polytope in named] += 1
    assert counts[True, False] == 0 and counts[True, True] > 50
    assert counts[False, True] < counts[False, False] / 4


@pytest.mark.parametrize("seed", range(3))
def test_links_are_measured_before_any_has_used_up_its_slack(seed):
    rng, arm = np.random.default_rng(seed), arm_model("left")
    kinematics, clearance = Kinematics(arm, 0.15), Clearance(Workspace((BOX,)), 0.15)
    lazy, exact = (LinkDistances(kinematics, clearance, HandShape()) for _ in "ab")
    joints, guessed, tight = arm.rest, 0, 0
    elbow = kinematics.joint_frames(joints)[4, :3, 3]
    for tick in range(600):
        if tick % 20 == 0:
            place = elbow + (0, 0, rng.uniform(0.52, 0.6))
            clearance.place({"obstacle": np.r_[place, 0, 0, 0, 1]})
            speed = rng.normal(0, 0.001, 7) + (arm.rest - joints) / 40
        joints = joints + speed
        ours, true = (
            links.proximity(joints, True, 0, slack).slack.min(initial=1.0)
            for links, slack in ((lazy, 0.025), (exact, 0.0))
        )
        assert ours == true or true > 0
        guessed, tight = guessed + (ours != true), tight + (true <= 0)
    assert guessed > 50 and tight > 20


def test_no_tick_plans_or_searches_much_while_frames_move_and_after_a_push(skill, monkeypatch):
    rig, calls = Rig(START, FRAMES, [BOX]), Counter()
    rig.start(skill)
    arm = rig.executor.run.arm

    def counted(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, **k: calls.update([(name, rig.time)]) or original(*a, **k)
        )

    counted(Planner, "plan")
    counted(arm.kinematics, "step")
    for _ in range(100):
        rig.frames["obstacle"][2] += 0.0005
        rig.step()
    rig.move_by_hand([0, 0, 0.08])
    assert_placed(rig)
    most = {name: max(n for key, n in calls.items() if key[0] == name) for name in ("plan", "step")}
    assert most["plan"] <= 2 and 1 < most["step"] <= 4
