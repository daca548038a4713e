"""Robot profiles, and the drivers that they name."""

import re

import numpy as np
import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.driver import Driver, Maintenance, driver_module
from tphsmm_ros.robots.profile import PROFILES, load_profile

pytestmark = pytest.mark.simulated_time


@pytest.mark.parametrize("name", PROFILES)
def test_a_shipped_profile_matches_its_description_and_names_a_complete_driver(name):
    profile = load_profile(name)
    for arm in profile.arms:
        model = profile.arm_model(arm.name)
        assert np.all((model.lower < arm.rest_posture) & (arm.rest_posture < model.upper))
        assert all(re.fullmatch(profile.robot_frames, shape.link) for shape in model.shapes)
    assert not re.fullmatch(profile.robot_frames, "left_cup")
    for kind, interface in (
        (driver_module(profile, "driver").DRIVER, Driver),
        (driver_module(profile, "maintenance").MAINTENANCE, Maintenance),
    ):
        assert issubclass(kind, interface) and not kind.__abstractmethods__


def test_an_unknown_profile_or_arm_is_refused_with_the_choices():
    with pytest.raises(InputError, match="Did you mean 'baxter'"):
        load_profile("baxtre")
    with pytest.raises(InputError, match="'left' or 'right'"):
        load_profile().joint_names("middle")
