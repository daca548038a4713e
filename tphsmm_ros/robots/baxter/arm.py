"""Shortcuts to Baxter's profile, for its driver and its simulation."""

from tphsmm_ros.robots.profile import load_profile

PROFILE = load_profile("baxter")
SIDES = PROFILE.arm_names
JOINTS = ("s0", "s1", "e0", "e1", "w0", "w1", "w2")

joint_names = PROFILE.joint_names
arm_model = PROFILE.arm_model
arm_model_from = PROFILE.arm_model_from
