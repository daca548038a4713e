from collections import defaultdict
from dataclasses import replace
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest
from sim_moves import run

from tphsmm_ros.control.status import Phase
from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim.choices import DEFAULT_TASK, TASKS
from tphsmm_ros.sim.episodes import episode, events
from tphsmm_ros.sim.episodes.operator import EpisodeLog, Operator
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import pick_and_place, random_situation
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.trials import Experiment, run_teaching, run_trial


@pytest.fixture(scope="module")
def skill():
    rng = np.random.default_rng(7)
    with SimulatedBaxter(seed=7) as robot:
        return learn([teach(robot, random_situation(rng), rng) for _ in range(4)])


@pytest.mark.parametrize(
    "scenario", ["static", "moved-object", "raised-obstacle", "pushed", "slipped", "stopped"]
)
@pytest.mark.slow
def test_a_sample_of_each_scenario_succeeds(skill, scenario):
    rng = np.random.default_rng(8)
    with SimulatedBaxter(seed=8) as robot:
        for _ in range(2):
            trial = run_trial(robot, skill, scenario, rng)
            assert trial.success and not trial.collided, trial.failure


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["moved-object", "raised-obstacle", "conveyor"])
def test_what_moves_out_of_a_hand_cameras_view_is_found_again(skill, scenario):
    with SimulatedBaxter(seed=8, camera="hand") as robot:
        trial = run_trial(robot, skill, scenario, np.random.default_rng(8))
    assert trial.success, trial.failure


@pytest.mark.slow
def test_the_right_arm_with_fingers_succeeds():
    (trial,) = run_teaching(Experiment("slipped", 1, arm="right", gripper="electric"), 0)
    assert trial.success, trial.failure


def test_a_refusal_counts_as_a_failure(skill):
    with SimulatedBaxter(arm="right") as robot:
        trial = run_trial(robot, skill, "static", np.random.default_rng(0))
    assert not trial.success and trial.failure.startswith("refused")


def test_a_stop_really_halts_the_arm_on_its_way(skill, monkeypatch):
    with SimulatedBaxter() as robot:
        sent, send = [], robot.send
        monkeypatch.setattr(robot, "send", lambda command: (sent.append(command), send(command)))
        run_trial(robot, skill, "stopped", np.random.default_rng(0))
    pattern = "".join("." if command.joints is None else "c" for command in sent)
    assert "." * 50 in pattern.strip(".")


def test_a_goal_that_succeeds_against_the_judge_is_a_false_success(skill, monkeypatch):
    monkeypatch.setattr(pick_and_place, "mark", lambda arm: np.array([0.5, -0.08, -0.15]))
    with SimulatedBaxter() as robot:
        trial = run_trial(robot, skill, "static", np.random.default_rng(0))
    assert trial.false_success and not trial.success and trial.placing_error > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "backend"),
    [*((task, "mujoco") for task in TASKS if task != DEFAULT_TASK), ("drawer", "gazebo")],
)
def test_a_trial_of_each_task_succeeds(request, task, backend):
    if backend == "gazebo":
        request.getfixturevalue("gazebo")
    (trial,) = run_teaching(Experiment(count=1, backend=backend, task=task), 0)
    assert trial.success, trial.failure


@pytest.mark.slow
def test_clutter_is_passed_where_a_posture_is_clear_and_otherwise_refused():
    blocked, passable = run_teaching(Experiment("cluttered", 2), 0)
    assert not blocked.feasible and blocked.failure.startswith("refused, KEEP_OUT")
    assert passable.feasible and passable.success, passable.failure


@pytest.mark.slow
@pytest.mark.parametrize("is_unseen", [True, False])
def test_only_turns_made_for_a_pot_that_left_unseen_are_excused(monkeypatch, is_unseen):
    def script(operator):
        goals = operator.controller.goals
        for progress, event in (0.4, events.take_away), (0.9, events.stop):
            yield from operator.wait(60, lambda at=progress: goals.status.progress > at)
            yield from event(operator)
            if not is_unseen:
                operator.moved_at.clear()  # as if the camera had shown it
        yield from episode._keep_going(operator, lambda: False)

    monkeypatch.setattr(episode, "_script", script)
    (trial,) = run_teaching(Experiment("random", 1, task="stir", profile="franka"), 0)
    assert "times round" in trial.failure
    assert bool(trial.unobservable) == is_unseen != trial.false_success


def observe_event(monkeypatch, event, task, progress, observe):
    """What `observe(simulation)` gives at each step of one event, and for a second after it."""
    seen = []

    def script(operator):
        yield from operator.wait(60, lambda: operator.controller.goals.status.progress > progress)
        for _ in chain(event(operator), operator.wait(1.0)):
            seen.append(observe(operator.simulation))
            yield
        yield from events.stop(operator)

    monkeypatch.setattr(episode, "_script", script)
    list(run_teaching(Experiment("random", 1, task=task), 0))
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(("name", "excuse"), [("blue_block", "unobservable"), ("red_block", "")])
def test_an_unseen_move_excuses_only_what_happens_near_it(monkeypatch, name, excuse):
    def move_unseen(operator):
        yield from operator.wait(
            60, lambda: operator.controller.goals.status.phase is Phase.ARRIVING
        )
        operator.moved_at[name] = operator.simulation.time + 5.0
        operator.lies_until = operator.moved_at[name]

    excuses = observe_event(monkeypatch, move_unseen, "stack", 0.0, lambda s: s.judge.excuse)
    assert excuses[-98] == excuse


@pytest.mark.slow
@pytest.mark.parametrize(
    ("camera", "looks", "is_excused"),
    [("clean", False, False), ("hand", True, False), ("hand", False, True)],
)
def test_a_dead_camera_is_an_excuse_only_until_it_can_be_noticed(camera, looks, is_excused):
    with SimulatedBaxter(task="stack", camera=camera) as robot:
        goals = SimpleNamespace(busy=True)
        operator = Operator(robot, SimpleNamespace(goals=goals), None, EpisodeLog())
        run(robot, 0.5)
        if not looks:
            for _ in operator.guide_by(np.array([-0.2, 0.5, -0.25])):
                robot.step()
        robot.sensors.frames_until = operator.moved_at["red_block"] = robot.time
        robot.guide(None)
        looked_for = defaultdict(float)
        for _ in range(200):
            robot.step()
            unseen = episode._unseen_moves(operator, looked_for)
    assert bool(unseen) == is_excused


@pytest.mark.slow
@pytest.mark.parametrize(("event", "excuses"), [(events.push, True), (events.move_object, False)])
def test_a_person_who_does_not_touch_the_arm_is_no_excuse(monkeypatch, event, excuses):
    seen = observe_event(monkeypatch, event, "stack", 0.0, lambda s: s.judge.excuse)
    assert ("person" in seen) == excuses


@pytest.mark.slow
def test_an_intruding_obstacle_comes_into_the_hands_way(monkeypatch):
    def offset(simulation):
        return simulation.truth().poses["green_button"][:3] - simulation.truth().tip[:3]

    offsets = np.array(observe_event(monkeypatch, events.intrude, "button", 0.05, offset))
    assert offsets[0, 2] < -0.1 < offsets[:, 2].max()


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["baxter", "ur"])
def test_an_episode_replays_exactly_without_those_before_it(profile):
    experiment = Experiment("random", 2, task="valve", profile=profile, camera="rough")
    _, second = run_teaching(experiment, 0)
    assert list(run_teaching(replace(experiment, only=1), 0)) == [second]
