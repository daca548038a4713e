"""`python -m tphsmm_ros.sim.gazebo` sets Gazebo up ahead of its first use."""

import sys

from tphsmm_ros.errors import TaskError
from tphsmm_ros.sim.engines.gazebo.install import prepare_gazebo

try:
    print(f"Gazebo is ready: {prepare_gazebo().programs / 'gzserver'}")
except TaskError as error:
    sys.exit(f"error: {error}")
