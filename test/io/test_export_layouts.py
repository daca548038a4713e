"""Exports with no header or one of several lines, stamps in two parts, and unsupported formats."""

import gzip
import io
import pickle
import re

import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration, read_demonstrations

TIME = [0, 0.25, 0.5, 0.75]
STAMPS = [(41, 500_000_000), (41, 750_000_000), (42, 0), (42, 250_000_000)]
ROTATION = Rotation.random(4, random_state=3)
POSES = np.column_stack([np.linspace([0.4, -0.2, 0.1], [0.7, 0.1, 0.4], 4), ROTATION.as_quat()])
PLAIN = "x,y,z,qx,qy,qz,qw"
MATRICES = np.tile(np.eye(4), (4, 1, 1))
MATRICES[:, :3, :3], MATRICES[:, :3, 3] = ROTATION.as_matrix(), POSES[:, :3]
ROW_MAJOR, COLUMN_MAJOR = MATRICES.reshape(4, 16), MATRICES.transpose(0, 2, 1).reshape(4, 16)


def table(header, *blocks):
    rows = [
        [cell for block in row for cell in np.ravel(block)] for row in zip(*blocks, strict=True)
    ]
    return "".join(f"{line}\n" for line in [*header, *(",".join(map(str, row)) for row in rows)])


def numbered(pattern, first=0):
    return ",".join(pattern.format(first + n) for n in range(16))


def motive(bodies, unit="Millimeters", rotation="Quaternion", parents=False):
    """The bodies' poses (4, 7) by name. The first has a marker, whose columns repeat its name."""
    axes = "XYZW" if rotation == "Quaternion" else "XYZ"
    columns, blocks = [], []
    for number, (name, poses) in enumerate(bodies.items(), 1):
        columns += [("Rigid Body", name, number, "Global", "Rotation", axis) for axis in axes]
        columns += [("Rigid Body", name, number, "Global", "Position", axis) for axis in "XYZ"]
        columns += [("Rigid Body", name, number, "Global", "Mean Marker Error", "")]
        angles = poses[:, 3:] if "W" in axes else ROTATION.as_euler("XYZ", degrees=True)
        blocks += [angles, poses[:, :3] * {"Millimeters": 1000, "Meters": 1}[unit], [0.2] * 4]
    columns += [
        ("Rigid Body Marker", f"{next(iter(bodies))}:Marker1", 1, "", "Position", a) for a in "XYZ"
    ]
    starts = [",Type", ",Name", ",ID", ",Parent", ",", "Frame,Time (Seconds)"]
    header = [
        ",".join(map(str, [start, *cells]))
        for start, cells in zip(starts, zip(*columns, strict=True), strict=True)
        if parents or start != ",Parent"
    ]
    settings = f"Format Version,1.23,Take Name,a,Rotation Type,{rotation},Length Units,{unit}"
    text = table([settings, "", *header], range(4), TIME, *blocks, POSES[:, :3] * 3)
    return text.replace("nan", "")


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text, *options, **more):
        (tmp_path / "demo.csv").write_text(text)
        return read_demonstration(tmp_path / "demo.csv", options, **more)

    return saved_and_read


ECHO = table([], STAMPS, ["world"] * 4, POSES)
TWO_BODIES = {"Wrist band": POSES, "jug": POSES[::-1]}
FRANKA = f"t,{numbered('field.F_T_EE{}')},{numbered('field.O_T_EE{}')},{numbered('O_T_EE_d_{}')}"
READ = {
    "ros2 echo": (ECHO,),
    "ros2 echo under a title": ("Run 3\n\n" + ECHO,),
    "ros2 echo without a frame_id": (ECHO.replace("world", ""),),
    "ros2 echo of a transform": (ECHO.replace("world", "world,tool0"),),
    "ros2 echo with a last, empty column": (ECHO.replace("\n", ",\n"),),
    "ros2 echo by number": (ECHO, "t=1", "x,y,z=4,5,6"),
    "numbers beside text": (
        table([], ["ok"] * 4, POSES, STAMPS),
        "t=9,10",
        f"{PLAIN}=2,3,4,5,6,7,8",
    ),
    "numbers under a header": (
        table(["a,b,c,d,e,f,g,h"], TIME, POSES),
        f"t,{PLAIN}=1,2,3,4,5,6,7,8",
    ),
    "labels that are numbers": (table(["t,0,1,2,3,4,5,6"], TIME, POSES), f"{PLAIN}=0,1,2,3,4,5,6"),
    **{
        names: (table([f"{names},{PLAIN}"], np.array(STAMPS) // [1, divisor], POSES), *options)
        for names, divisor, *options in [
            ("sec,nanosec", 1),
            ("secs,nsecs", 1),
            ("seconds,nanoseconds", 1),
            ("Stamp.Seconds,Stamp.Nanoseconds", 1),
            ("time_sec,time_usec", 10**3),
            ("seconds,millis", 10**6),
            ("a,b", 1, "t=a,b"),
            ("a,c", 10**3, "t=a,c:us"),
            ("tv_sec,tv_usec", 10**3, "t=tv_sec,tv_usec"),
        ]
    },
    "one time in two units": (
        table([f"seconds,nanoseconds,{PLAIN}"], TIME, np.multiply(TIME, 1e9), POSES),
    ),
    "column-major": (table([f"t,{numbered('O_T_EE_{}')}"], TIME, COLUMN_MAJOR),),
    "row-major": (table([f"t,{numbered('T[{}]')}"], TIME, ROW_MAJOR),),
    "a matrix counted from 1": (table([f"t,{numbered('H({})', 1)}"], TIME, COLUMN_MAJOR),),
    "a matrix by row and column": (
        table(["t," + ",".join(f"m{r}{c}" for r in "1234" for c in "1234")], TIME, ROW_MAJOR),
    ),
    "Franka's state": (table([FRANKA], TIME, ROW_MAJOR[::-1], COLUMN_MAJOR, ROW_MAJOR[::-1]),),
    "a chosen matrix": (
        table([FRANKA], TIME, ROW_MAJOR[::-1], ROW_MAJOR[::-1], COLUMN_MAJOR),
        "pose=O_T_EE_d",
    ),
    "a matrix in millimetres": (
        table([f"t,{numbered('T{}')}"], TIME, ROW_MAJOR * ([1, 1, 1, 1000] * 3 + [1] * 4)),
        "pose=T:mm",
    ),
    "a matrix by number": (table([], TIME, COLUMN_MAJOR), "t=1", "pose=2..17"),
    "Motive": (motive({"Rigid Body 1": POSES}),),
    "Motive in metres, with parents": (motive({"a": POSES}, "Meters", parents=True),),
    "Motive by number": (motive({"a": POSES}), "t=2", f"{PLAIN}=7,8,9,3,4,5,6"),
    "Motive with Euler angles": (
        motive({"a": POSES}, rotation="XYZ"),
        "orientation=a.rx,a.ry,a.rz:XYZ",
    ),
}


@pytest.mark.parametrize("decimal_commas", [False, True])
@pytest.mark.parametrize("case", READ)
def test_each_layout_gives_the_motion(read, case, decimal_commas):
    text, *options = READ[case]
    if decimal_commas:
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
    demo = read(text, *options)
    np.testing.assert_allclose(demo.time, TIME)
    np.testing.assert_allclose(demo.position, POSES[:, :3], atol=1e-12)
    assert (Rotation.from_quat(demo.orientation) * ROTATION.inv()).magnitude().max() < 1e-9
    assert not demo.frames


def test_motives_other_bodies_become_frames(read, caplog):
    jug = np.where(np.arange(4)[:, None] == 2, np.nan, POSES[::-1])
    demo = read(motive(TWO_BODIES | {"jug": jug}), "pose=Wrist band")
    np.testing.assert_allclose(demo.position, POSES[:, :3], atol=1e-12)
    assert list(demo.frames) == ["jug"] and "y up" in caplog.text
    np.testing.assert_allclose(demo.frames["jug"], jug, atol=1e-12)


def test_a_matrix_can_be_a_frame_that_is_occluded(read):
    matrices = np.where(np.arange(4)[:, None] == 1, np.nan, COLUMN_MAJOR)
    cup = read(table([f"t,{PLAIN},{numbered('c{}')}"], TIME, POSES, matrices), "cup.pose=c").frames[
        "cup"
    ]
    assert np.isnan(cup[1]).all()
    np.testing.assert_allclose(np.abs(cup[[0, 2, 3]]), np.abs(POSES[[0, 2, 3]]), atol=1e-12)


MATRIX = [f"t,{numbered('T{}')}"]
REFUSED = {
    "two bodies": (motive(TWO_BODIES), "pose=jug or --column pose=wrist_band"),
    "two matrices": (
        table([f"t,{numbered('a{}')},{numbered('b{}')}"], TIME, ROW_MAJOR, ROW_MAJOR),
        "pose=a or --column pose=b",
    ),
    "no transform": (table(MATRIX, TIME, ROW_MAJOR + 1), "line 2.*last row is 0 0 0 1"),
    "a reflection": (table(MATRIX, TIME, ROW_MAJOR * ([-1] * 4 + [1] * 12)), "not a rotation"),
    "a scaling": (table(MATRIX, TIME, ROW_MAJOR * ([0.5] * 12 + [1] * 4)), "not a rotation"),
    "no translation": (
        table(MATRIX, TIME, ROW_MAJOR * ([1, 1, 1, 0] * 3 + [1] * 4)),
        "row-major or",
    ),
    "a first row without x": (ECHO.replace("0.4,", "NaN,", 1), "line 1: 'x' is empty or NaN"),
    "two frames": (ECHO.replace("world", "table", 1), "'table' in some rows and 'world'"),
    "names that say otherwise": ("a,b,c,d,e,f,g,h,i,j\n" + ECHO, "no column t, x, y, z"),
    "no part of a second": (
        table([f"a,b,{PLAIN}"], TIME, TIME, POSES),
        "line 3.*whole seconds",
        "t=a,b",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_cause(read, case):
    text, cause, *options = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(text, *options)


@pytest.mark.parametrize("frame_id", ["base", "base_link"])
@pytest.mark.parametrize("base_frame", ["base", "base_link", None])
def test_a_frame_id_is_noted_unless_it_is_the_base_frame(read, caplog, frame_id, base_frame):
    read(ECHO.replace("world", frame_id), base_frame=base_frame)
    assert (f"took '{frame_id}' for" in caplog.text) == (frame_id != base_frame)


def written_by(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("The pickle was loaded.",)


UNSUPPORTED = [
    ("MATLAB", "a", written_by(lambda stream: savemat(stream, {"a": POSES}))),
    ("MATLAB", "a.MAT", written_by(lambda stream: savemat(stream, {"a": POSES}, format="4"))),
    ("HDF5", "a.csv", b"\x89HDF\r\n\x1a\n" + bytes(100)),
    *[("pickle", "a", pickle.dumps({"a": Trap()}, protocol)) for protocol in range(6)],
    ("NumPy", "a", written_by(lambda stream: np.save(stream, POSES))),
    ("NumPy", "a.npz", written_by(lambda stream: np.savez(stream, POSES))),
    ("JSON", "a", b'[\n {"t": 0, "x": 1}]'),
    ("YAML", "a.txt", b"header:\n  stamp:\n    sec: 1\n"),
    ("compressed", "a.csv.gz", gzip.compress(ECHO.encode())),
]


@pytest.mark.parametrize(("kind", "name", "content"), UNSUPPORTED, ids=range(len(UNSUPPORTED)))
def test_an_unsupported_format_is_named_with_a_way_to_convert_it(tmp_path, kind, name, content):
    (tmp_path / name).write_bytes(content)
    for given in [tmp_path / name] + [tmp_path] * (name != "a.npz"):
        with pytest.raises(InputError, match=f"{kind}.*is not supported.*CSV file"):
            read_demonstrations(given)


def test_a_suffix_does_not_make_a_table_unsupported(tmp_path):
    (tmp_path / "a.mat").write_text(table([], TIME, POSES))
    with pytest.raises(InputError, match="--column"):
        read_demonstration(tmp_path / "a.mat")
