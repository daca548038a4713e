"""Shortcuts to Baxter's profile, for its driver and its simulation."""

from tphsmm_ros.robots.profile import load_profile

PROFILE = load_profile("baxter")
SIDES = PROFILE.arm_names
JOINTS = ("s0", "s1", "e0", "e1", "w0", "w1", "w2")

joint_names = PROFILE.joint_names
chain = PROFILE.arm_model
described_arm = PROFILE.arm_model_from
