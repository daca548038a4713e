"""Goals that approach, resume, rename frames and chain skills."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, PLATE, START, SceneRig, assert_placed, clearances
from skills import ON_B, SHELF, STACK, learned, shelf_skill, stack

from tphsmm_ros.control.goal import frame_substitutes
from tphsmm_ros.control.goal_manager import GoalManager, Request
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.models import model_to_bytes

TABLE = KeepOut("table", size=(0.75, 2, 0.04), center=(0.7, 0, -0.03), support=True, margin=0.004)
SKILLS = {"pick": (0, 1), "show": (1, 1), "place": (1, 0)}


class ManagedRig(SceneRig):
    """A rig driven through a `GoalManager`, which is offered the models of `SKILLS`."""

    def __init__(self, **options):
        frames = {"shelf": SHELF, "cup": SHELF}
        super().__init__(START, frames, movable=("cup",), lag=0.1, **options)
        self.manager = GoalManager(self.executor, 2.0)

    @property
    def status(self):
        return self.manager.status

    def tick(self):
        if (name := self.manager.missing_skill) in SKILLS:
            self.manager.offer_model(name, model_to_bytes(shelf_skill(*SKILLS[name])))
        seen = self.observations()
        return self.manager.tick(
            self.time, self.state(), lambda names: {n: seen[n] for n in names if n in seen}
        )

    def ask(self, until=lambda: False, **request):
        if request:
            assert self.manager.submit(Request(**request)) is None
        for _ in range(round(120 / PERIOD)):
            if until() or not self.manager.busy:
                break
            self.step()
        return self.status


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_arm_comes_slowly_to_the_start_from_any_posture(skill, seed):
    post = KeepOut("post", size=(0.06, 0.06, 1.0), center=(0.82, 0.58, 0.5))
    rig = SceneRig(START, FRAMES, keep_outs=[TABLE, post], lag=0.1)
    arm = rig.kinematics.chain
    far = [
        np.zeros(7),
        [1.2, -0.8, 1.0, 1.0, -2.0, 0.5, 2.0],
        [0.9, -1.5, -0.3, 0.4, 2.5, -1.0, -2.5],
        arm.rest + [1.3, *[0] * 6],
    ]
    rig.joints = np.array(far[seed], dtype=float)
    assert rig.start(skill).reason is Reason.FAR_START and "--approach" in rig.status.message
    assert rig.start(skill, approach=True).reason is Reason.NONE, rig.status.message
    rig.run(lambda: rig.status.phase is Phase.MOVING)
    tips = np.array(rig.tips)
    assert np.linalg.norm(tips[-1, :3] - START[:3]) < 0.05, rig.status
    assert np.linalg.norm(np.diff(tips[:, :3], axis=0), axis=1).max() / PERIOD < 0.16
    assert min(clearances(shape, tips).min() for shape in (TABLE, post)) > 0.002
    assert_placed(rig)


def test_a_push_during_the_approach_is_yielded_to(skill):
    rig = SceneRig(START + [0, 0.4, 0, 0, 0, 0, 0], FRAMES, lag=0.1)
    rig.start(skill, approach=True)
    rig.run(seconds=1.5)
    rig.move_by_hand([0, 0, 0.08], cuff=False, ticks=20)
    assert rig.status.phase is Phase.YIELDING
    assert_placed(rig)


@pytest.mark.parametrize("cuff", [True, False])
def test_an_arm_that_is_told_to_wait_continues_only_when_resumed(skill, cuff):
    rig = SceneRig(START, FRAMES, resume_after_push=False, lag=0.1)
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.move_by_hand([-0.05, 0, 0.1], cuff, ticks=20)
    left_at = rig.tip
    assert rig.run().reason is (Reason.CUFF if cuff else Reason.PUSHED)
    assert "--resume" in rig.status.message and np.abs(rig.tip - left_at)[:3].max() < 0.02
    assert rig.start(skill, resume=True, dry_run=True).phase is Phase.SUCCEEDED
    rig.start(skill, resume=True)
    assert_placed(rig)
    assert rig.start(skill, resume=True).reason is Reason.BAD_REQUEST


def test_a_resumed_goal_uses_the_frames_as_they_are_now():
    rig = SceneRig(START, STACK, movable=("a",), lag=0.1)
    rig.start(learned(stack))
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.executor.stop()
    rig.frames["b"][0] -= 0.08
    for _ in range(300):
        rig.step()
    rig.start(learned(stack), resume=True)
    assert_placed(rig, PLATE, ON_B - [0.08, 0, 0])


def test_a_goal_whose_payload_was_taken_cannot_be_resumed(skill):
    rig = SceneRig(START, FRAMES, lag=0.1)
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.executor.stop()
    rig.closed = False
    rig.run()
    assert rig.start(skill, resume=True).reason is Reason.LOAD_LOST


def test_a_skill_works_on_another_object_and_its_keep_out_follows(skill):
    wall = KeepOut("wall", frame="obstacle", size=(0.16, 0.06, 0.4), center=(0, 0, 0))
    frames = {"lid": tasks.pose(PLATE - [0.06, 0, 0]), "box": FRAMES["obstacle"]}
    rig = SceneRig(START, frames, movable=("lid",), keep_outs=[wall])
    rig.start(skill, frames={"plate": "lid", "obstacle": "box"})
    assert_placed(rig, PLATE - [0.06, 0, 0])
    assert clearances(wall, rig.tips, FRAMES).min() > 0.02


@pytest.mark.parametrize("pairs", [["cup"], ["=mug"], ["a=b=c"], ["a=b", "a=c"]])
def test_a_faulty_substitute_is_refused(pairs):
    with pytest.raises(InputError, match="TAUGHT=ACTUAL" if len(pairs) == 1 else "two substitutes"):
        frame_substitutes(pairs)


@pytest.mark.slow
def test_skills_in_sequence_carry_the_payload_over():
    rig = ManagedRig(keep_outs=[KeepOut(frame="cup", size=(0.04,) * 3)], occlusion=0.08)
    rig.frames["shelf"] = rig.frames["cup"].copy()
    frames = {"frames": {"shelf": "cup"}}
    assert rig.ask(skills=("pick",), **frames).phase is Phase.SUCCEEDED, rig.status
    rig.frames["shelf"][0] -= 0.08
    assert rig.ask(skills=("show", "place"), dry_run=True).phase is Phase.SUCCEEDED
    assert rig.ask(skills=("show", "place")).phase is Phase.SUCCEEDED, rig.status
    assert np.linalg.norm(rig.frames["cup"][:3] - rig.frames["shelf"][:3]) < 0.006
    assert len(rig.switches) == 2 and rig.status.progress == pytest.approx(1.0)


def test_a_sequence_stops_at_the_first_failure_says_which_and_can_be_resumed():
    rig = ManagedRig()
    rig.ask(lambda: rig.status.progress > 0.6, skills=("pick", "place"))
    rig.reports["stopped"] = True
    assert rig.ask().message.startswith("Skill 2 of 2, 'place'") and rig.held
    rig.reports = {}
    assert rig.ask(resume=True, skill="show").reason is Reason.BAD_REQUEST
    assert rig.ask(resume=True).phase is Phase.SUCCEEDED, rig.status
    assert not rig.held and len(rig.switches) == 2


@pytest.mark.parametrize(
    ("request_", "reason", "named"),
    [
        ({"skills": ("pick", "pick")}, Reason.BAD_REQUEST, "order"),
        ({"skills": ("pick", "pour")}, Reason.NO_MODEL, "'pour'"),
        ({"skills": ("pick",), "frames": {"shelve": "cup"}}, Reason.BAD_REQUEST, "shelf"),
        ({"resume": True}, Reason.BAD_REQUEST, "interrupted"),
    ],
)
def test_a_request_that_cannot_work_is_refused_before_anything_moves(request_, reason, named):
    rig = ManagedRig()
    assert rig.ask(**request_).reason is reason and named in rig.status.message
    assert not rig.commands


def test_a_dry_run_finds_what_stops_a_later_skill():
    beside = KeepOut("vase", size=(0.02, 0.02, 0.02), center=tuple(SHELF[:3] + [0.085, 0, -0.02]))
    rig = ManagedRig(keep_outs=[beside])
    assert rig.ask(skills=("pick", "place"), dry_run=True).reason is Reason.KEEP_OUT
    assert not rig.commands and "Skill" in rig.status.message


def test_a_person_gets_the_payload_back():
    rig = ManagedRig(check_grasp=False, occlusion=0.0)
    rig.ask(skills=("pick",))
    assert rig.ask(skills=("pick",)).reason is Reason.GRIPPER_FAULT
    assert rig.ask(close_gripper=False).phase is Phase.SUCCEEDED and not rig.closed
    rig.ask(skills=("pick",), dry_run=True, approach=True)
    assert rig.status.phase is Phase.SUCCEEDED, rig.status


def test_a_wrong_first_observation_does_not_refuse_the_goal():
    rig, wrong = ManagedRig(), [0.9]
    rig.corrupt = lambda name, pose: pose + np.eye(7)[0] * (wrong.pop() if wrong else 0)
    assert rig.ask(skills=("pick",), dry_run=True).phase is Phase.SUCCEEDED


def test_a_keep_out_that_the_hand_still_occludes_is_where_the_last_goal_left_it():
    rig = ManagedRig(keep_outs=[KeepOut("cup", frame="cup", size=(0.04,) * 3)], occlusion=0.0)
    rig.frames["cup"] = tasks.pose(START[:3])
    rig.hold("cup")
    rig.ask(lambda: rig.status.progress > 0.1, skills=("place",))
    rig.occlusion = 0.2
    assert rig.ask().phase is Phase.SUCCEEDED, rig.status
    rig.frames["tray"] = tasks.pose(SHELF[:3] + [0, 0.25, 0])
    again = {"skills": ("pick",), "frames": {"shelf": "tray"}, "approach": True}
    assert rig.ask(**again, dry_run=True).phase is Phase.SUCCEEDED, rig.status
    obstacles = rig.executor.run.scene.frames.obstacles["cup"]
    assert np.linalg.norm(obstacles[:3] - rig.frames["cup"][:3]) < 0.003
