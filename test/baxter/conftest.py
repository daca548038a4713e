import pytest
from baxter import ros1_graph


@pytest.fixture
def graph(tmp_path):
    """A real ROS 1 master."""
    if not ros1_graph.installed():
        pytest.skip(ros1_graph.ABSENT)
    with ros1_graph.Graph(tmp_path) as running:
        yield running
