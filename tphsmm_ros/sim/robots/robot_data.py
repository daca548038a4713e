"""The robots' URDFs and meshes, which the package `example-robot-data` supplies."""

from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pinocchio as pin

from tphsmm_ros.errors import TaskError
from tphsmm_ros.sim.world.bodies import Body

_FOLDER = "cmeel.prefix/share/example-robot-data/robots"


def robots_folder() -> Path:
    """Return the folder that holds each robot's description."""
    try:
        return Path(str(metadata.distribution("example-robot-data").locate_file(_FOLDER)))
    except metadata.PackageNotFoundError as error:
        raise TaskError(
            "The robot's URDF is missing. Install it with `pip install 'tphsmm_ros[sim]'`."
        ) from error


def with_inertia(body: Body, inertia: pin.Inertia) -> Body:
    """Give a body the mass, centre of mass and inertia that Pinocchio has read."""
    center, matrix = np.array(inertia.lever), np.array(inertia.inertia)
    return replace(body, mass=inertia.mass, center=center, inertia=matrix)
