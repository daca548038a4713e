"""The page draws any arm from its description."""

import numpy as np
import pytest

pytest.importorskip("viser", reason="viser is not installed")

from tphsmm_ros.sim.profiles import SIMULATIONS, appearance  # noqa: E402
from tphsmm_ros.web.robot_view import RobotView  # noqa: E402
from tphsmm_ros.web.server import PrivateServer  # noqa: E402
from tphsmm_ros.web.snapshot import Snapshot  # noqa: E402


def test_each_link_of_a_ur5_is_drawn_where_the_arm_is():
    server = PrivateServer(0)
    try:
        with SIMULATIONS["ur"]() as arm:
            model = arm.description.nominal
            view = RobotView(server.scene, appearance(arm.profile, model), "arm")
            view.show(Snapshot(arm=arm.state()))
            frames = arm.kinematics.joint_frames(arm.arm_joints)
        drawn = server.scene._handle_from_node_name
        for name, frame in zip(model.joint_names, frames, strict=True):
            assert np.allclose(drawn[f"/robot/{name}"].position, frame[:3, 3], atol=1e-3)
            assert any(path.startswith(f"/robot/{name}/") for path in drawn)
    finally:
        server.stop()
