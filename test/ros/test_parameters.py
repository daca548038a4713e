"""Parameters: checked when a node starts, and all in the docs."""

import json
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import pytest
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter

from tphsmm_ros.ros import NODES
from tphsmm_ros.ros.launch.bringup import ArmOptions, SimulatorOptions

ROOT = Path(__file__).resolve().parents[2]


def settings_of(node):
    found = vars(import_module(f"tphsmm_ros.ros.nodes.{node}")).items()
    return [kind for name, kind in found if name.endswith("Settings") and is_dataclass(kind)]


def rows(*kinds):
    """A line of a Markdown table for each setting."""
    for field in {field.name: field for kind in kinds for field in fields(kind)}.values():
        metadata = field.metadata
        allowed = ", ".join(f"`{choice}`" for choice in metadata["choices"] or ())
        if metadata["high"] is not None:
            allowed = f"{metadata['low']:g} to {metadata['high']:g} {metadata['unit']}".strip()
            allowed = "0 or more" if metadata["high"] > 1e9 else allowed
        default = json.dumps(field.default).strip('"')
        default = f"`{default}`" if default else ""
        yield f"| `{field.name}` | {default} | {allowed} | {metadata['description']} |"


def documented(heading):
    section = (ROOT / "docs/ros.md").read_text().split(f"\n### {heading}\n")[1].split("\n#")[0]
    return [line for line in section.splitlines() if line.startswith("| `")]


@pytest.mark.parametrize("node", NODES)
def test_the_docs_give_every_parameter_as_it_is_declared(node):
    expected = list(rows(*settings_of(node)))
    assert expected and sorted(documented(node)) == sorted(expected), "\n".join(expected)


def test_the_docs_give_every_launch_argument():
    assert documented("Arguments") == list(rows(ArmOptions, SimulatorOptions))


def test_the_docs_give_every_field_of_our_types():
    page = (ROOT / "docs/ros.md").read_text()
    for kind in ("msg", "srv", "action"):
        for path in ROOT.glob(f"{kind}/*.{kind}"):
            lines = (line.split("#")[0].split() for line in path.read_text().splitlines())
            names = [words[1] for words in lines if len(words) == 2]
            assert [name for name in (path.stem, *names) if f"`{name}`" not in page] == [], path


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"frame_timeuot": 1.0}, "Did you mean 'frame_timeout'"),
        ({"tip_length": 150.0}, "tip_length must be from 0.0 to 0.6 m"),
        ({"tip_length": 150}, "at most 0.6 m"),
        ({"frames": ["cup", 1]}, "same type"),
        ({"arm": "rihgt"}, "Did you mean 'right'"),
    ],
)
@pytest.mark.slow
def test_a_node_refuses_a_bad_parameter(processes, parameters, cause):
    assert processes.start_node("recorder", parameters).wait(60) == 2
    assert cause in processes.log("recorder") and "Traceback" not in processes.log("recorder")


def test_parameters_are_described_and_fixed_and_take_1_for_1_0(processes, client, tmp_path):
    processes.start_node("recorder", {"frame_timeout": 1, "data_folder": str(tmp_path)})
    answer = client.call(DescribeParameters, "recorder/describe_parameters", names=["tip_length"])
    [metadata] = answer.descriptors
    assert "Unit: m" in metadata.description and metadata.floating_point_range[0].to_value == 0.6
    change = Parameter("tip_length", value=0.1).to_parameter_msg()
    answer = client.call(SetParameters, "recorder/set_parameters", parameters=[change])
    assert not answer.results[0].successful
