"""The names of Baxter's own TF frames."""

ROBOT_FRAMES = (
    r"reference/.*|base|torso|pedestal|sonar_ring|screen|display|dummyhead1|head(_camera)?"
    r"|collision_head_link_\d|[lr]_gripper_.*|(left|right)_"
    r"(arm_(base|mount|itb)|(upper|lower)_(shoulder|elbow|forearm)|wrist|hand|gripper|torso_itb)"
    r"(_.*)?"
)
"""A regular expression for the frames that the robot publishes, as `FrameTree` takes it."""
