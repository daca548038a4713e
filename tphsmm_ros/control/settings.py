"""The executor's limits. Every guard is on by default."""

from dataclasses import dataclass

from tphsmm_ros.config.settings import setting

PERIOD = 0.01
"""Seconds between commands."""


@dataclass(frozen=True)
class ControlSettings:
    """Each field is also a parameter of the controller node."""

    speed: float = setting(1.0, "Default speed of a goal; 1 is as demonstrated.", "", 0.05, 2.0)
    speed_without_wrench: float = setting(
        0.3, "Highest default speed of a stiff arm that reports no wrench.", "", 0.05, 2.0
    )
    speed_ratio: float = setting(
        0.7, "The robot's own joint speed ratio. Commands stay below what it allows.", "", 0.05, 1.0
    )
    tip_length: float = setting(
        0.025, "Tool length beyond the hand, if the robot reports no tip pose.", "m", 0.0, 0.6
    )
    expect_robot_state: bool = setting(True, "The robot reports that it is enabled.")
    expect_tip_pose: bool = setting(True, "The robot reports its tip pose.")
    has_gripper: bool = setting(True, "False refuses every task that needs a gripper.")
    expect_gripper: bool = setting(True, "The gripper reports its state.")

    joint_margin: float = setting(0.03, "Distance kept from each joint limit.", "rad", 0.0, 0.3)
    max_joint_speed: float = setting(1.0, "Fastest commanded joint motion.", "rad/s", 0.05, 4.0)
    max_tip_speed: float = setting(0.3, "Fastest commanded tip motion.", "m/s", 0.01, 1.0)
    max_tip_acceleration: float = setting(
        1.5, "Largest commanded tip acceleration, stops aside.", "m/s^2", 0.1, 10.0
    )
    min_dexterity: float = setting(
        0.005,
        "Smallest singular value of the Jacobian; slowing starts at 4x.",
        "m/rad",
        0.001,
        0.02,
    )
    max_lag: float = setting(
        0.07, "Lag of the arm behind its command at which the task halts.", "m", 0.02, 0.2
    )
    stall_timeout: float = setting(
        3.0, "How long a guard may halt the task before it is aborted.", "s", 0.2, 60.0
    )
    state_timeout: float = setting(
        0.25, "Age of a robot report at which the arm is held.", "s", 0.03, 2.0
    )
    outage_timeout: float = setting(
        0.75, "How long that hold may last before the goal is aborted.", "s", 0.0, 10.0
    )
    frame_timeout: float = setting(
        1.0, "Age of a task frame at which the task halts.", "s", 0.05, 3600.0
    )
    cover_radius: float = setting(
        0.35, "A frame that is lost this near the tip counts as occluded.", "m", 0.0, 1.0
    )

    push_distance: float = setting(
        0.04, "Distance from the commanded path that counts as a push.", "m", 0.01, 0.3
    )
    yield_timeout: float = setting(
        30.0, "How long the arm yields before the goal is aborted.", "s", 0.0, 600.0
    )
    resume_after_push: bool = setting(
        True, "False ends the goal after a push or the cuff, until one asks to `resume`."
    )
    contact_tolerance: float = setting(
        0.01, "The gripper never switches further than this from its goal.", "m", 0.002, 0.05
    )
    contact_force: float = setting(
        15.0, "Force at which the approach to a keypose ends.", "N", 1.0, 200.0
    )
    max_force: float = setting(
        30.0, "Change of the force between keyposes that aborts the goal.", "N", 2.0, 500.0
    )
    max_contact_force: float = setting(
        80.0, "Force that aborts the goal even at a keypose.", "N", 2.0, 500.0
    )
    gripper_timeout: float = setting(6.0, "How long the gripper may take.", "s", 0.5, 30.0)
    gripper_delay: float = setting(1.0, "Wait for a gripper that reports nothing.", "s", 0.0, 10.0)
    check_grasp: bool = setting(
        True,
        "A closed gripper must report that it holds something, and the camera must not show at "
        "the end that the task was missed or undone.",
    )
    grasp_retries: int = setting(2, "Further attempts after a failed grasp.", "", 0, 10)

    max_start_distance: float = setting(
        0.3, "Furthest start from where the task is expected to begin.", "m", 0.01, 3.0
    )
    max_frame_distance: float = setting(
        0.4, "Furthest a frame may be from its nearest demonstrated position.", "m", 0.01, 3.0
    )
    max_frame_turn: float = setting(
        3.15, "Largest rotation of a frame from its nearest demonstrated one.", "rad", 0.05, 3.15
    )

    @property
    def low_dexterity(self) -> float:
        """Where slowing for a singularity starts, m/rad."""
        return 4 * self.min_dexterity

    @property
    def max_angular_speed(self) -> float:
        """The tip's top angular speed, rad/s: `max_tip_speed` at a radius of 0.2 m."""
        return self.max_tip_speed / 0.2
