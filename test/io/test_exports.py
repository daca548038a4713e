"""One motion, in the layouts of other tools."""

import random
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration, read_demonstrations

TIME = [0, 0.25, 0.5]
POSES = np.array([[x, -0.1, 0.2, 0.1, 0.7, -0.5, 0.5] for x in (0.5, 0.55, 0.6)])
ROTATION = Rotation.from_quat(POSES[:, 3:])
EPOCH = [1_797_000_000 + time for time in TIME]
NANOSECONDS = [int(time * 4) * 250_000_000 for time in EPOCH]
PLAIN = "x y z qx qy qz qw"


def named(names, values=POSES):
    return dict(zip(names.split(), np.round(values, 12).T.tolist(), strict=False))


def message(path, mark=".", parts=("position", "orientation"), values=POSES):
    stems = [parts[0]] * 3 + [parts[1]] * 4
    names = (mark.join([path, *pair]) for pair in zip(stems, "xyzxyzw", strict=True))
    return named(" ".join(names), values)


def text(columns, delimiter=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def timed(*times):
    return {"time": times} | named(PLAIN)


WRENCH = named("field.wrench.force.x field.wrench.force.y field.wrench.force.z", POSES * 90)
LAYOUTS = {
    "rostopic": {"%time": NANOSECONDS, "field.header.stamp": [0] * 3}
    | {"field.header.frame_id": ["base"] * 3}
    | message("field.pose")
    | WRENCH,
    "rostopic on simulated time": {"%time": [int(2e9 + 1e9 * time) for time in TIME]}
    | message("field.transforms0.transform", parts=("translation", "rotation")),
    "rostopic of named links": {"%time": NANOSECONDS, "field.name0": ["hand"] * 3}
    | message("field.pose0"),
    "bagpy": {"Time": EPOCH, "header.stamp.secs": [0] * 3} | message("pose.pose"),
    "PlotJuggler": {"__time": EPOCH} | message("/robot/limb/left/endpoint_state/pose", "/"),
    "rosbag_to_csv": {"time": [f"2026/01/02/10:00:0{t:.6f}" for t in TIME]} | message(".pose"),
    "TUM": {"# timestamp": EPOCH} | named("tx ty tz qx qy qz qw"),
    "seconds and nanoseconds": {"header.stamp.sec": [7, 8, 8]}
    | {"header.stamp.nanosec": [750_000_000, 0, 250_000_000]}
    | message("pose"),
    "underscores": {"time_ms": [0, 250, 500]} | message("ee", "_", ("pos", "quat")),
    "a prefix": {"stamp": TIME} | named(" ".join(f"tcp_{name}" for name in PLAIN.split())),
    "a quaternion by another name": {"t": TIME} | named("x y z rot.x rot.y rot.z rot.w"),
    "ours beside others": timed(*TIME) | named("px py pz ori_x ori_y ori_z ori_w", -POSES[:, ::-1]),
    "units in the header": {"t [ms]": [0, 250, 500]}
    | named("x(mm) y[cm] z qx qy qz qw", POSES * [1000, 100, 1, 1, 1, 1, 1]),
    "over midnight": timed("01/02/26 23:59:59.75", "02/02/26 0:00:00", "02/02/26 0:00:00.25"),
    "over noon": timed("11:59:59.75 AM", "12:00:00.00 PM", "12:00:00.25 PM"),
    "time zones": timed(
        "2026-03-08T01:59:59.75-05:00", "2026-03-08T03:00:00-04:00", "2026-03-08T07:00:00.25Z"
    ),
    "minutes": timed("00:59.75", "01:00.00", "01:00.25"),
}
SAVED = {
    "as it is": lambda columns: text(columns).encode(),
    "tabs in UTF-16": lambda columns: text(columns, "\t").encode("utf-16"),
    "decimal commas": lambda columns: re.sub(r"(?<=\d)\.(?=\d)", ",", text(columns, ";")).encode(),
    "quoted, in capitals, under a title": lambda columns: (
        "Run 3\r\n" + re.sub("[^,\n]+", r'"\g<0>"', text(columns).upper())
    ).encode("utf-8-sig"),
}


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, *columns):
        content = text(content) if isinstance(content, dict) else content
        path = tmp_path / "demo.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_demonstration(path, columns)

    return saved_and_read


def assert_is_the_motion(demo):
    np.testing.assert_allclose(demo.time, TIME, atol=1e-6)
    np.testing.assert_allclose(demo.position, POSES[:, :3])
    assert (Rotation.from_quat(demo.orientation) * ROTATION.inv()).magnitude().max() < 1e-9


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_read_however_they_were_saved(read, layout, saved):
    demo = read(SAVED[saved](LAYOUTS[layout]))
    assert_is_the_motion(demo)
    assert not demo.frames


def test_a_folder_of_tum_files_without_a_header(tmp_path, caplog):
    (tmp_path / "a.txt").write_text("# a run\n" + text(LAYOUTS["TUM"], " ").partition("\n")[2])
    (demo,) = read_demonstrations(tmp_path)
    assert_is_the_motion(demo)
    assert "TUM" in caplog.text


def test_topics_with_rows_of_their_own_are_merged(read):
    header, *rows = text(LAYOUTS["PlotJuggler"]).splitlines()
    gaps = "," * 7
    lines = [f"{header},/grip/data", f"{rows[0]},", f"{EPOCH[0]}1{gaps},100", f"{rows[1]},"]
    lines += [f"{EPOCH[1]}1{gaps},0", f"{rows[2]},"]
    demo = read("\n".join(lines), "gripper=/grip/data:100..0")
    assert_is_the_motion(demo)
    assert demo.gripper.tolist() == [0, 0, 1]


POSITION_ONLY = {"t": TIME} | named("x y z")
TWO_POSES = {"t": TIME} | message("hand") | message("goal", values=POSES[::-1])
NEEDING_OPTIONS = {
    "renamed": (
        {"A": TIME} | named("B C D q1 q2 q3 q0", POSES * [1000, 1000, 1000, 1, 1, 1, 1]),
        ["time=a", "x,y,z=B,C,D:mm", "qw,qx,qy,qz=q0,q1,q2,q3"],
    ),
    "swapped": ({"t": TIME} | named("y x z qx qy qz qw"), ["x=y", "y=x"]),
    "row numbers": ({"t": [4, 5, 6]} | named(PLAIN), ["t=t:4Hz"]),
    "no time": (named(PLAIN), ["t=:4Hz"]),
    "days": ({"t": [46_000 + t / 86400 for t in TIME]} | named(PLAIN), ["t=t:days"]),
    "an array": (
        {"t": TIME} | named(" ".join(f"data[{n}]" for n in range(7))),
        [f"{name}=data[{n}]" for n, name in enumerate(PLAIN.split())],
    ),
    "no header": (
        text({"t": TIME} | named(PLAIN)).partition("\n")[2],
        ["t,x,y,z,qx,qy,qz,qw=1,2,3,4,5,6,7,8"],
    ),
    "roll, pitch and yaw": (
        POSITION_ONLY | named("a b c", ROTATION.as_euler("xyz", degrees=True)),
        ["roll=a:deg", "pitch,yaw=b,c:deg"],
    ),
    "other axes": (
        POSITION_ONLY | named("a b c", ROTATION.as_euler("ZYZ")),
        ["orientation=a,b,c:ZYZ"],
    ),
    "a rotation vector": (
        POSITION_ONLY | named("a b c", ROTATION.as_rotvec()),
        ["orientation=a,b,c:rotvec"],
    ),
    "one of two poses": (TWO_POSES, ["pose=hand"]),
}


@pytest.mark.parametrize("case", NEEDING_OPTIONS)
def test_column_options_resolve_what_a_header_cannot_show(read, case):
    content, columns = NEEDING_OPTIONS[case]
    demo = read(content, *columns)
    assert_is_the_motion(demo)
    assert not demo.frames


def test_another_pose_becomes_a_frame(read):
    content = {"t": TIME} | message("hand") | message("tag:0.pose", values=POSES[::-1])
    demo = read(content, "Cup.pose=tag:0.pose")
    assert_is_the_motion(demo)
    np.testing.assert_allclose(demo.frames["Cup"], POSES[::-1])


def test_a_column_option_names_a_joint(read):
    demo = read(POSITION_ONLY | {"q1": [0, 90, 450]}, "joint:Elbow=q1:deg")
    np.testing.assert_allclose(demo.joints["Elbow"], np.radians([0, 90, 450]))


def rows_of(count, **more):
    return {"t": np.arange(count) / 10} | dict.fromkeys("xyz", [0] * count) | more


REFUSED = {
    "two poses": (TWO_POSES, [], "--column pose=goal or --column pose=hand"),
    "two times": (
        {"stamp": TIME, "elapsed": TIME} | named(PLAIN),
        [],
        "t=stamp or --column t=elapsed",
    ),
    "several links": (
        LAYOUTS["rostopic"] | {"field.child_frame_id": ["cup", "jug", "cup"]},
        [],
        "'cup' in some rows and 'jug' in others",
    ),
    "row numbers": (rows_of(31, t=range(31)), [], "seconds, milliseconds or row numbers"),
    "days": (NEEDING_OPTIONS["days"][0], [], "seconds or a spreadsheet's days"),
    "a hole": (LAYOUTS["TUM"] | {"tx": [0.5, "", 0.6]}, [], "line 3: 'x' is empty"),
    "no seconds": (timed("10:00", "10:01", "10:02"), [], "line 2.*with its seconds"),
    "only a frame": ({"t": TIME} | named("cup.x cup.y cup.z"), [], "no column x, y, z"),
    "no header": (NEEDING_OPTIONS["no header"][0], [], "no column t, x, y, z.*--column"),
    "joints": ({"time": TIME, "left_s0": TIME}, [], "tphsmm import"),
    "degrees": (NEEDING_OPTIONS["roll, pitch and yaw"][0], ["orientation=a,b,c"], "like degrees"),
    "one angle": (POSITION_ONLY, ["yaw=x"], "all of roll, pitch, yaw"),
    "an absent column": (POSITION_ONLY, ["gripper=width"], "no column 'width'.*t, x, y, z"),
    "an absent pose": (TWO_POSES, ["pose=tip"], "poses are: goal, hand"),
    "a misspelling": (POSITION_ONLY, ["griper=x"], "'griper' is not a column of ours"),
    "a wrong unit": (POSITION_ONLY, ["x=x:deg"], "takes: m, cm, mm"),
    "no span": (POSITION_ONLY, ["gripper=x:1..1"], "OPEN..CLOSED"),
    "too few": (POSITION_ONLY, ["x,y,z=a,b"], "one column for each"),
    "twice": (POSITION_ONLY, ["x=x", "X=y"], "twice"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_each_reading(read, case):
    content, columns, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(content, *columns)


@pytest.mark.parametrize("written", [[0.08, 0.03, 0.08], [1, 0, 1]])
def test_a_gripper_with_another_scale_gets_advice_that_works(read, caplog, written):
    read(rows_of(3, gripper=written))
    advice = re.search(r"--column (gripper=\S*\d)", caplog.text)[1]
    caplog.clear()
    assert read(rows_of(3, gripper=written), advice).gripper.tolist() == [0, 1, 0]
    assert not caplog.text


def test_a_few_whole_seconds_are_read_with_a_note(read, caplog):
    assert read(rows_of(6, t=range(6))).time[-1] == 5
    assert "row numbers" in caplog.text


@pytest.mark.parametrize("stem", ["force", "ft/torque", "wrist_force", "vel"])
def test_a_force_is_no_frame_unless_the_user_or_the_recorder_says_so(read, caplog, stem):
    content = POSITION_ONLY | {f"{stem}.{axis}": [1, 2, 3] for axis in "xyz"}
    assert not read(content).frames and f"'{stem}.x'" in caplog.text
    assert list(read(content, f"{stem}.pose={stem}").frames) == [stem]
    assert list(read(content | {"format_version": [1] * 3}).frames) == [stem]


def test_a_frame_that_jumps_about_gives_a_warning_and_can_be_dropped(read, caplog):
    noise = named("f.x f.y f.z", np.random.default_rng(0).normal(size=(20, 3)))
    assert "f" in read(rows_of(20, **noise)).frames
    assert not read(rows_of(20, **noise), caplog.text.split("--column ")[1].strip()).frames


def test_damaged_exports_and_any_mix_of_options_give_a_demonstration_or_a_refusal(read):
    rng, outcomes = random.Random(0), set()
    cases = [(content, []) for content in LAYOUTS.values()] + list(NEEDING_OPTIONS.values())
    options = [option for _, columns, *_ in [*cases, *REFUSED.values()] for option in columns]
    options += ["pose=", "x=", "t=", "t=x", "pose=.", "c.x=x", "c.pose=pose", "c.yaw=t", "vx=t"]
    for _ in range(500):
        content, columns = rng.choice(cases)
        content = list(content if isinstance(content, str) else text(content))
        for _ in range(rng.randint(0, 2)):
            start = rng.randrange(len(content))
            content[start : start + rng.randint(0, 9)] = rng.choice(["", *',\n:._x "', "e308"])
        try:
            demo = read("".join(content), *columns, *rng.sample(options, rng.randint(0, 2)))
        except InputError:
            outcomes.add("refused")
        else:
            assert np.isfinite(demo.position).all() and np.all(np.diff(demo.time) > 0)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", ["q", "p", "position", "rot", "tip", "cup.pose", "a/b", "time"])
def test_in_our_own_layout_a_frame_may_have_any_name(read, name):
    demo = read(timed(*TIME) | {f"{name}.{axis}": TIME for axis in "xyz"})
    assert_is_the_motion(demo)
    assert list(demo.frames) == [name]
