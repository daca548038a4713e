"""Goals that approach, resume, rename frames and chain skills."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, PLATE, START, Bench, assert_placed
from skills import ON_B, SHELF, STACK, half_task, stack, taught

from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.goal import frame_substitutes
from tphsmm_ros.control.goal_manager import GoalManager, Request
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut, Workspace
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.models import model_to_bytes

TABLE = KeepOut("table", size=(0.75, 2, 0.04), center=(0.7, 0, -0.03), support=True, margin=0.004)
SKILLS = {"pick": (0, 1), "show": (1, 1), "place": (1, 0)}


class Station(Bench):
    """A bench behind an intake, with a learner that has the three `SKILLS`."""

    def __init__(self, **options):
        frames = {"shelf": SHELF, "cup": SHELF}
        super().__init__(START, frames, movable=("cup",), lag=0.1, **options)
        self.intake = GoalManager(self.executor, 2.0)

    @property
    def status(self):
        return self.intake.status

    def tick(self):
        if (name := self.intake.missing_skill) in SKILLS:
            self.intake.offer_model(name, model_to_bytes(half_task(*SKILLS[name])))
        seen = self.observations()
        return self.intake.tick(
            self.time, self.state(), lambda names: {n: seen[n] for n in names if n in seen}
        )

    def ask(self, until=lambda: False, **request):
        if request:
            assert self.intake.submit(Request(**request)) is None
        for _ in range(round(120 / PERIOD)):
            if until() or not self.intake.busy:
                break
            self.step()
        return self.status


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_arm_comes_slowly_to_the_start_from_any_posture(skill, seed):
    post = KeepOut("post", size=(0.06, 0.06, 1.0), center=(0.82, 0.58, 0.5))
    rig = Bench(START, FRAMES, keep_outs=[TABLE, post], lag=0.1)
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
    clearance = Clearance(Workspace((TABLE, post)), 0.15)
    clearance.place({})
    assert all(
        clearance.distances(polytope, tips, False).min() > 0.002 for polytope in clearance.polytopes
    )
    assert_placed(rig)


def test_a_push_during_the_approach_is_given_way_to(skill):
    rig = Bench(START + [0, 0.4, 0, 0, 0, 0, 0], FRAMES, lag=0.1)
    rig.start(skill, approach=True)
    rig.run(seconds=1.5)
    rig.lead([0, 0, 0.08], cuff=False, ticks=20)
    assert rig.status.phase is Phase.YIELDING
    assert_placed(rig)


@pytest.mark.parametrize("cuff", [True, False])
def test_an_arm_that_is_told_to_wait_goes_on_only_when_resumed(skill, cuff):
    rig = Bench(START, FRAMES, resume_after_push=False, lag=0.1)
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.lead([-0.05, 0, 0.1], cuff, ticks=20)
    left_at = rig.tip
    assert rig.run().reason is (Reason.CUFF if cuff else Reason.PUSHED)
    assert "--resume" in rig.status.message and np.abs(rig.tip - left_at)[:3].max() < 0.02
    assert rig.start(skill, resume=True, dry_run=True).phase is Phase.SUCCEEDED
    rig.start(skill, resume=True)
    assert_placed(rig)
    assert rig.start(skill, resume=True).reason is Reason.BAD_REQUEST


def test_a_resumed_goal_uses_the_frames_as_they_are_now():
    rig = Bench(START, STACK, movable=("a",), lag=0.1)
    rig.start(taught(stack))
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.executor.stop()
    rig.frames["b"][0] -= 0.08
    for _ in range(300):
        rig.step()
    rig.start(taught(stack), resume=True)
    assert_placed(rig, PLATE, ON_B - [0.08, 0, 0])


def test_a_goal_whose_load_was_taken_cannot_be_resumed(skill):
    rig = Bench(START, FRAMES, lag=0.1)
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.executor.stop()
    rig.closed = False
    rig.run()
    assert rig.start(skill, resume=True).reason is Reason.LOAD_LOST


def test_a_skill_works_on_another_object_and_its_keep_out_follows(skill):
    wall = KeepOut("wall", frame="obstacle", size=(0.16, 0.06, 0.4), center=(0, 0, 0))
    frames = {"lid": tasks.pose(PLATE - [0.06, 0, 0]), "box": FRAMES["obstacle"]}
    rig = Bench(START, frames, movable=("lid",), keep_outs=[wall])
    rig.start(skill, frames={"plate": "lid", "obstacle": "box"})
    assert_placed(rig, PLATE - [0.06, 0, 0])
    clearance = Clearance(Workspace((wall,)), 0.15)
    clearance.place(FRAMES)
    assert clearance.distances(clearance.polytopes[0], np.array(rig.tips), False).min() > 0.02


@pytest.mark.parametrize("pairs", [["cup"], ["=mug"], ["a=b=c"], ["a=b", "a=c"]])
def test_a_faulty_substitute_is_refused(pairs):
    with pytest.raises(InputError):
        frame_substitutes(pairs)


def test_skills_in_a_row_hand_the_load_on():
    station = Station(keep_outs=[KeepOut(frame="cup", size=(0.04,) * 3)], cover=0.08)
    station.frames["shelf"] = station.frames["cup"].copy()
    frames = {"frames": {"shelf": "cup"}}
    assert station.ask(skills=("pick",), **frames).phase is Phase.SUCCEEDED, station.status
    station.frames["shelf"][0] -= 0.08
    assert station.ask(skills=("show", "place"), dry_run=True).phase is Phase.SUCCEEDED
    assert station.ask(skills=("show", "place")).phase is Phase.SUCCEEDED, station.status
    assert np.linalg.norm(station.frames["cup"][:3] - station.frames["shelf"][:3]) < 0.006
    assert len(station.switches) == 2 and station.status.progress == pytest.approx(1.0)


def test_a_sequence_stops_at_the_first_failure_says_which_and_can_be_resumed():
    station = Station()
    station.ask(lambda: station.status.progress > 0.6, skills=("pick", "place"))
    station.reports["collision"] = True
    assert station.ask().message.startswith("Skill 2 of 2, 'place'") and station.held
    station.reports = {}
    assert station.ask(resume=True, skill="show").reason is Reason.BAD_REQUEST
    assert station.ask(resume=True).phase is Phase.SUCCEEDED, station.status
    assert not station.held and len(station.switches) == 2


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
    station = Station()
    assert station.ask(**request_).reason is reason and named in station.status.message
    assert not station.commands


def test_a_dry_run_finds_what_stops_a_later_skill():
    beside = KeepOut("vase", size=(0.02, 0.02, 0.02), center=tuple(SHELF[:3] + [0.085, 0, -0.02]))
    station = Station(keep_outs=[beside])
    assert station.ask(skills=("pick", "place"), dry_run=True).reason is Reason.KEEP_OUT
    assert not station.commands and "Skill" in station.status.message


def test_a_person_gets_the_load_back():
    station = Station(check_grasp=False, cover=0.0)
    station.ask(skills=("pick",))
    assert station.ask(skills=("pick",)).reason is Reason.GRIPPER_FAULT
    assert station.ask(close_gripper=False).phase is Phase.SUCCEEDED and not station.closed
    station.ask(skills=("pick",), dry_run=True, approach=True)
    assert station.status.phase is Phase.SUCCEEDED, station.status


def test_a_wrong_first_observation_does_not_refuse_the_goal():
    station, wrong = Station(), [0.9]
    station.edit = lambda name, pose: pose + np.eye(7)[0] * (wrong.pop() if wrong else 0)
    assert station.ask(skills=("pick",), dry_run=True).phase is Phase.SUCCEEDED


def test_a_keep_out_that_the_hand_still_hides_is_where_the_last_goal_left_it():
    station = Station(keep_outs=[KeepOut("cup", frame="cup", size=(0.04,) * 3)], cover=0.0)
    station.frames["cup"] = tasks.pose(START[:3])
    station.hold("cup")
    station.ask(lambda: station.status.progress > 0.1, skills=("place",))
    station.cover = 0.2
    assert station.ask().phase is Phase.SUCCEEDED, station.status
    station.frames["tray"] = tasks.pose(SHELF[:3] + [0, 0.25, 0])
    again = {"skills": ("pick",), "frames": {"shelf": "tray"}, "approach": True}
    assert station.ask(**again, dry_run=True).phase is Phase.SUCCEEDED, station.status
    obstacles = station.executor.run.scene.frames.obstacles["cup"]
    assert np.linalg.norm(obstacles[:3] - station.frames["cup"][:3]) < 0.003
