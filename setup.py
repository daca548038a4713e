"""For pip. colcon builds from CMakeLists.txt instead."""

import runpy
import shutil
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
SHIPPED = ("action", "config", "interfaces", "launch", "msg", "srv")


class BuildWithShare(build_py):
    """Puts the folders that ROS wants at the top level where `config.resources` finds them."""

    def run(self) -> None:
        package = Path(self.build_lib, "tphsmm_ros")
        # setuptools would otherwise ship files that an earlier build left and that are gone now.
        shutil.rmtree(package, ignore_errors=True)
        super().run()
        for folder in SHIPPED:
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / folder, package / "share" / folder, ignore=ignore)


def requirements(name: str) -> list[str]:
    lines = (ROOT / "requirements" / name).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


ROBOT = [*requirements("ros.txt"), "pin>=2.7", "daqp>=0.7", "rosbags>=0.11.9"]
WEB = [*ROBOT, "viser>=1.1.1,<1.2", "example-robot-data", "trimesh", "pycollada"]
SIM = [*WEB, "mujoco>=3.3", "pillow"]

setup(
    name="tphsmm_ros",
    version=runpy.run_path(str(ROOT / "tphsmm_ros/version.py"))["VERSION"],
    description="Robot learning from kinesthetic demonstrations, with task-parameterized HSMMs.",
    license="BSD-3-Clause",
    python_requires=">=3.10",
    packages=find_packages(include=["tphsmm_ros", "tphsmm_ros.*"]),
    include_package_data=True,
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML>=5.4", "tqdm>=4.60", "matplotlib>=3.5"],
    extras_require={"robot": ROBOT, "web": WEB, "sim": SIM},
    entry_points={"console_scripts": ["tphsmm = tphsmm_ros.cli.main:main"]},
    cmdclass={"build_py": BuildWithShare},
)
