from dataclasses import dataclass, field

import pytest

from tphsmm_ros.config.settings import from_mapping, setting
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml


@dataclass(frozen=True)
class Shape:
    kind: str = setting("box", "", choices=("box", "sphere"))
    size: tuple[float, ...] = setting((1.0,), "", "m", 0.0, 5.0)

    def __post_init__(self):
        if not self.size:
            raise InputError("A shape needs a size.")


@dataclass(frozen=True)
class Room:
    speed: float = setting(0.5, "", "m/s", 0.0, 20.0)
    retries: int = setting(1, "")
    lit: bool = setting(False, "")
    label: str = setting("", "")
    shapes: tuple[Shape, ...] = ()
    table: Shape = field(default_factory=Shape)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text, encoding="utf-8"):
        path = tmp_path / "room.yaml"
        path.write_bytes(text.encode(encoding))
        return from_mapping(Room, read_yaml(path), str(path))

    return saved_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_take_their_declared_types(read, encoding):
    room = read(
        "Speed: 1\r\nretries: 2.0\r\nlit: yes\r\nlabel: café\r\n"
        "table: &t {kind: Sphere, size: [1e-3, 2]}\r\nshapes:\r\n- {<<: *t, kind: box}\r\n",
        encoding,
    )
    size = (0.001, 2.0)
    assert room == Room(1.0, 2, True, "café", (Shape("box", size),), Shape("sphere", size))
    assert (type(room.speed), type(room.retries)) == (float, int)


def test_what_is_left_out_keeps_its_default(read):
    assert read("# nothing\n") == read("table:\nshapes:\n") == Room()


def test_a_value_that_depends_on_the_code_page_gives_a_warning(read, caplog):
    read("# стол\nlit: no", "cp1251")
    assert not caplog.text
    read("lit: no\nlabel: стол", "cp1251")
    assert "line 2 is not Unicode" in caplog.text


def test_a_leading_zero_is_not_octal(read):
    assert read("speed: 010").speed == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lit: true\nsped: 1", "line 2: 'sped' is not a setting. Did you mean 'speed'"),
        ("shapes:\n- kind: box\n- knid: box", r"line 3: 'shapes\[1\].knid'.*'kind'"),
        ("colour: red", "Choose from: speed, retries"),
        ("speed: 21", "line 1: 'speed' must be at most 20 m/s, not 21"),
        ("table: {size: [-1]}", r"'table.size\[0\]' must be at least 0 m"),
        ("table: {kind: spere}", "Did you mean 'sphere'"),
        ("table: {size: 1}", "must be a list"),
        ("lit: no\ntable:\n  size: []", "line 3: A shape needs a size"),
        ("speed: .nan", "must be a number"),
        ("speed: .inf", "must be a number"),
        ("speed: true", "must be a number"),
        ("speed:", "not nothing"),
        ("speed: 0:10", "must be a number"),
        ("speed: 0,5", "decimal point"),
        ("retries: 1.5", "whole number"),
        ("lit: 2", "true or false"),
        ("label: no", "must be text"),
        ("speed: 1\nspeed: 2", "line 2: 'speed' is already set on line 1"),
        ("speed: 1\nSPEED: 2", "line 2.*twice"),
        ("table:\n\tkind: box", "line 2.*spaces"),
        ("\n", "is empty"),
        ("- 1", "name: value"),
        ("label: !!python/name:os.getcwd", "line 1"),
        ("label: !!bool maybe", "not usable YAML"),
        ("label: 2026-13-45", "not usable YAML"),
        ("label: " + "[" * 600, "not usable YAML"),
        ("#" * 2**19, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=rf"room\.yaml.*{message}"):
        read(text)


def test_aliases_cannot_multiply_without_bound(read):
    keys = ", ".join(f"x{number}: 1" for number in range(200))
    with pytest.raises(InputError, match="more than 20000 settings"):
        read(f"table: &t {{{keys}}}\nshapes:\n" + "- {<<: *t}\n" * 200)
