from dataclasses import make_dataclass
from itertools import groupby
from types import SimpleNamespace as Message

import numpy as np

from tphsmm_ros.robots.baxter.ros1.backlog import BacklogGuard
from tphsmm_ros.robots.baxter.ros1.throttle import Throttle
from tphsmm_ros.robots.baxter.topics import Topics

LEFT = Topics("left")
Transforms = make_dataclass("Transforms", ["transforms"])


def test_every_change_of_a_flag_passes_and_a_steady_one_stays_fresh():
    throttle = Throttle()
    flags = np.random.default_rng(0).random(1000) < 0.05
    passed = [
        step
        for step, flag in enumerate(flags)
        if throttle.filter(LEFT.collision, Message(header=step, collision_state=flag), step / 100)
    ]
    assert [flag for flag, _ in groupby(flags[passed])] == [flag for flag, _ in groupby(flags)]
    assert len(passed) < 500 and np.diff(passed).max() == 3


def test_the_robots_own_frames_do_not_crowd_out_a_cameras():
    throttle, passed = Throttle(), []
    observations = [(k / 100, "hand") for k in range(300)] + [(k / 30, "plate") for k in range(90)]
    for now, name in sorted(observations):
        if throttle.filter(LEFT.tf, Transforms([Message(child_frame_id=name)]), now):
            passed.append(name)
    assert (passed.count("hand"), passed.count("plate")) == (100, 90)


def test_states_are_never_throttled():
    throttle, message = Throttle(), Message()
    for topic in (LEFT.joint_states, LEFT.endpoint_state, LEFT.gripper_state, LEFT.tf_static) * 2:
        assert throttle.filter(topic, message, 0.0) is message


def test_commands_count_as_old_for_a_moment_after_their_reader_was_held_up():
    guard = BacklogGuard()
    times = [0.0, 0.1, 0.2, 0.3, 0.4, 5.0, 5.0, 5.2, 5.3]
    assert [now for now in times if guard.is_clear(now)] == [0.3, 0.4, 5.3]
