import pytest

AXES = ("0 0 1", "0 1 0", "0 1 0", "1 0 0", "0 1 0", "0 0 1")


@pytest.fixture
def urdf():
    """Six joints a_j0 to a_j5, of which the first is continuous, and one sliding finger."""
    joints = [("mount", "fixed", "world", "a_base", "0 0 1")]
    for index, axis in enumerate(AXES):
        parent = f"a_l{index - 1}" if index else "a_base"
        joints.append(
            (f"a_j{index}", "revolute" if index else "continuous", parent, f"a_l{index}", axis)
        )
    joints += [("a_flange", "fixed", "a_l5", "a_tool0", "0 0 1")]
    joints += [("a_grip", "prismatic", "a_tool0", "a_finger", "0 1 0")]
    text = '<robot name="arm"><link name="world"/>'
    for name, kind, parent, child, axis in joints:
        lower, upper = (0, 0.04) if kind == "prismatic" else (-3, 3)
        text += (
            f'<link name="{child}"/><joint name="{name}" type="{kind}"><parent link="{parent}"/>'
            f'<child link="{child}"/><origin xyz="0 0 0.2"/><axis xyz="{axis}"/>'
            f'<limit lower="{lower}" upper="{upper}" effort="9" velocity="2"/></joint>'
        )
    return f"{text}</robot>"
