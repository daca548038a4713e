import csv
import os
import random
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.io import limits
from tphsmm_ros.io.demonstrations.csv_files import (
    demonstration_to_bytes,
    read_demonstration,
    read_demonstrations,
    write_demonstration,
)
from tphsmm_ros.io.demonstrations.rates import derived_rates
from tphsmm_ros.model.demonstration import Demonstration

VERSION_1 = Path(__file__).parent / "fixtures/demonstration_v1.csv"
CLEAN = """\
t,x,y,z,qx,qy,qz,qw,gripper,tür.x,tür.y,tür.z,cup.x,cup.y,cup.z,cup.qx,cup.qy,cup.qz,cup.qw
0,0.5,-0.125,0.3,0,1,0,0,0,0.9,0,0.25,0.6,0.1,0,0,0,0.6,0.8
0.01,0.51,-0.12,0.29,0.6,0.8,0,0,0,0.9,0,0.25,,,,,,,
0.02,0.52,-0.11,0.28,0.8,0.6,0,0,1,0.9,0,0.25,0.6,0.1,0.001,0,0,0.6,0.8
"""
HEADER, *ROWS = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content):
        path = tmp_path / "demo.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_demonstration(path)

    return saved_and_read


def by_cell(change, delimiter=","):
    rows = [change(line.split(",")) for line in CLEAN.splitlines()]
    return "\n".join(map(delimiter.join, rows)) + "\n"


def with_header(header):
    return "\n".join([header, *ROWS])


def with_cell(line, column, text):
    rows = [row.split(",") for row in CLEAN.splitlines()]
    rows[line - 1][rows[0].index(column)] = text
    return "\n".join(map(",".join, rows))


def with_times(start, scale=1):
    rows = [row.split(",", 1) for row in ROWS]
    return "\n".join([HEADER, *(f"{(Decimal(t) + start) * scale},{rest}" for t, rest in rows)])


def with_commas(text):
    return re.sub(r"(?<=\d)\.", ",", text)


SAVED_FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"unmarked {name}": CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "a stray byte": b"20 \xb0C\n" + CLEAN.encode(),
    "a row of units": "\n".join([HEADER, "s,m,[m],(m),-", *ROWS]),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": with_commas(CLEAN.replace(",", ";")),
    "quoted decimal commas": with_commas(by_cell(lambda row: [f'"{cell}"' for cell in row])),
    "aligned by spaces": by_cell(lambda row: [f"{cell or 'nan':>8}" for cell in row], " "),
    "spaces": by_cell(lambda row: [f" {cell}\xa0" for cell in row]),
    "spaces after quotes": by_cell(lambda row: [f' "{cell}" ' for cell in row]),
    "upper case": with_header(HEADER.upper()),
    "title case": with_header(HEADER.title()),
    "capitals": with_header(",".join(name.capitalize() for name in HEADER.split(","))),
    "units": with_header(HEADER.replace("t,x,y", "Time (s),x [m],y(m)")),
    "numpy's header": with_header("# " + HEADER),
    "reversed columns": by_cell(lambda row: row[::-1]),
    "an index and notes": by_cell(lambda row: ["", *row, '"notes, more"']),
    "a note of two lines": by_cell(lambda row: [*row, "note" if row[0] == "t" else '"a\nb"']),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing empty cells dropped": CLEAN.replace(",,,,,,,", ""),
    "a title": 'sep=,\nCup task; "3rd try, x\n\n,,,\n' + CLEAN,
    "empty rows and comments": CLEAN.replace("\n", "\n\n,, ,\n# a comment, x\n"),
    "repeated stamps": "\n".join([HEADER, ROWS[0], ROWS[0], ROWS[1], ROWS[1], ROWS[2]]),
    **{f"epoch x {n:g}": with_times(1_797_000_000, n) for n in (1, 10**3, 10**6, 10**9)},
    "other spellings": CLEAN.replace("-0.125", "\u22121.25E-01").replace(",1,0.9", ",TRUE,+.9"),
    "#N/A where unseen": CLEAN.replace(",,,,,,,", ",#N/A" * 7),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_like_the_clean_file(read, form):
    assert demonstration_to_bytes(read(SAVED_FORMS[form])) == demonstration_to_bytes(read(CLEAN))


REFUSED = {
    "millimetres": (with_cell(3, "x", "510"), "line 3.*'x' is 510.*millimetres"),
    "a frame in millimetres": (with_cell(2, "cup.x", "600"), "line 2.*cup.x.*millimetres"),
    "an unknown unit": (with_cell(1, "z", "z (in)"), "line 1.*'z' is in 'in'"),
    "long quaternion": (with_cell(4, "qw", "1"), "line 4.*quaternion has length 1.41"),
    "zero quaternion": (with_cell(2, "qy", "0"), "line 2.*quaternion has length 0"),
    "a frame's quaternion": (with_cell(4, "cup.qw", "3"), "line 4.*cup's quaternion"),
    "a gripper in percent": (with_cell(3, "gripper", "100"), "line 3.*'gripper' is 100"),
    "NaN": (with_cell(3, "y", "NaN"), "line 3.*'y' is empty or NaN"),
    "a hole": (with_cell(3, "gripper", ""), "line 3.*'gripper' is empty"),
    "infinity": (with_cell(2, "cup.z", "1e999"), "line 2.*infinite"),
    "text": (with_cell(4, "x", "0.5 m"), "line 4.*'0.5 m'"),
    "an underscore": (with_cell(4, "x", "0_5"), "line 4.*'0_5'"),
    "a clock time": (with_cell(2, "t", "12:00:01"), "line 2.*'12:00:01'"),
    "both decimal marks": (with_cell(4, "t", '"1,020"'), "line 4.*comma.*line 3"),
    "unquoted decimal commas": (with_commas(CLEAN), "line 2.*semicolons"),
    "an open quote": (with_cell(3, "x", '"0.51'), "line 3.*quotation"),
    "time backwards": (with_cell(4, "t", "0.005"), "line 4.*backwards"),
    "milliseconds": (with_times(0, 1000), "line 3.*milliseconds"),
    "rounded epoch times": ("t,x,y,z\n" + "1.8E+09,0,0,0\n" * 50, "line 3.*stands still"),
    "a jump of the clock": (CLEAN + ROWS[2].replace("0.02", "9000", 1), "line 5.*limit"),
    "part of a frame": (with_cell(2, "cup.y", ""), "line 2.*partly"),
    "part of a quaternion": (with_cell(1, "qw", "w"), "line 1.*lacks qw"),
    "a frame with no position": (CLEAN.replace("cup.x,cup.y,cup.z", "a,b,c"), "no position"),
    "no z": ("Title\n" + with_cell(1, "z", "height"), "line 2.*no column z"),
    "a repeated column": (with_cell(1, "gripper", "X"), "line 1.*two columns"),
    "degrees": ("t,x,y,z,Left S0\n0,0,0,0,45", "line 2.*degrees"),
    "two files in one": (CLEAN + CLEAN, "line 5"),
    "a newer version": ("t,x,y,z,format_version\n0,0,0,0,2", "version 2 is newer"),
    "empty": ("\n \n", "empty"),
    "only a header": (HEADER, "line 1.*no rows"),
    "a workbook": (b"PK\x03\x04\x14\x00", "Save it as CSV"),
    "zeros after a crash": (CLEAN.encode() + bytes(50), "line 5.*binary"),
    "half a character": (CLEAN.encode("utf-16")[:-1], "cut short"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals_name_file_line_and_cause(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=rf"demo\.csv.*{message}"):
        read(content)


def test_version_1_keeps_its_meaning_and_its_bytes():
    demo = read_demonstration(VERSION_1)
    assert demo.time.tolist() == [0, 0.5, 1]
    assert demo.position[1].tolist() == [0.6, 0.1, 0.1]
    assert demo.orientation[0].tolist() == [0, 1, 0, 0]
    assert demo.gripper.tolist() == [0, 1, 1]
    assert demo.rates[1].tolist() == [0.1, 0, -0.1, 0, 0, 0, 0, 1]
    assert demo.frames["Cup"][2] == pytest.approx([0.6, 0.1, 0.1, 0, 0, 0.6, 0.8])
    assert np.isnan(demo.frames["Cup"][1]).all() and np.isnan(demo.frames["post"][:, 3:]).all()
    assert demo.joints["left_s0"].tolist() == [-0.08, -0.1, -0.12]
    assert demonstration_to_bytes(demo) == VERSION_1.read_bytes()


def test_our_file_cut_anywhere_within_its_last_row_is_refused(read):
    content = VERSION_1.read_bytes()
    for end in range(content.rindex(b"\n1.0") + 2, len(content) - 2):
        with pytest.raises(InputError, match="line 4.*truncated"):
            read(content[:end])


def test_real_recordings_agree_with_numpys_reader(recordings):
    demos = read_demonstrations(recordings / "baxter_valve")
    assert len(demos) == 8
    for demo in demos:
        table = np.loadtxt(demo.name, delimiter=",", skiprows=1)
        frames = demo.frames["valve_start"], demo.frames["valve_end"]
        ours = np.column_stack([demo.time, demo.position, demo.orientation, *frames])
        np.testing.assert_allclose(ours, table, atol=1e-5)


def test_damaged_files_give_a_demonstration_or_a_refusal(read):
    rng, outcomes = random.Random(0), set()
    for _ in range(400):
        content = bytearray(VERSION_1.read_bytes())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content))
            content[start : start + rng.randint(0, 3)] = rng.choice(
                [b"", b",", b'"', b"\n", b"e308", b"-", b"\xff", b"inf", b"(", b"#", b" ", b"."]
            )
        try:
            demo = read(bytes(content))
        except InputError:
            outcomes.add("refused")
        else:
            assert np.isfinite(demo.position).all() and np.all(np.diff(demo.time) > 0)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_whatever_is_guessed_or_left_out_gives_a_warning(read, caplog):
    content = with_cell(1, "gripper", "griper").replace("cup.x", "CUP.X") + "\n" + ROWS[2]
    read(content.encode("cp1252"))
    for mention in ("'griper'", "Windows-1252", "1 rows that repeat", "frames as cup"):
        assert mention in caplog.text


@pytest.mark.parametrize("name", ["=1+1", "@a", "-a", "+a", "'a", 'a,"b"', "a.b/C (1)", "banana"])
def test_frame_names_are_never_formulas_and_round_trip(tmp_path, read, name):
    demo, path = read(CLEAN), tmp_path / "named.csv"
    write_demonstration(path, replace(demo, frames={name: demo.frames["cup"]}))
    header = next(csv.reader(path.read_text().splitlines()))
    assert not any(cell.startswith(tuple("=+-@")) for cell in header)
    assert list(read_demonstration(path).frames) == [name]


def test_any_joint_name_round_trips_and_stray_columns_are_not_joints(read, caplog):
    names = ["left_s0", "Left_S1", "fr3/Joint_1", "x", "gripper", "a.x", "=1", "é (2), 5%", "vx"]
    joints = {name: np.array([0, 1, number], dtype=float) for number, name in enumerate(names)}
    demo = read(demonstration_to_bytes(replace(read(CLEAN), joints=joints)))
    np.testing.assert_equal(dict(demo.joints), joints)
    assert list(demo.frames) == ["cup", "tür"] and not caplog.text
    foreign = read("t,x,y,z,elbow_joint,joint:a.x,joint:a.y,joint:a.z\n0,0,0,0,1,1,1,1")
    assert not foreign.joints and list(foreign.frames) == ["joint:a"]
    assert "'elbow_joint'" in caplog.text
    assert list(read("T,X,Y,Z,JOINT:ELBOW JOINT\n0,0,0,0,1").joints) == ["elbow_joint"]


def test_rates_are_derivatives_whatever_the_quaternions_sign():
    rng = np.random.default_rng(0)
    time = np.cumsum(rng.uniform(0.0002, 0.02, 300))
    signs, zero = rng.choice([-1.0, 1.0], (300, 1)), np.zeros(300)
    sine, cosine = np.sin(time), np.cos(time)
    orientation = signs * np.column_stack([sine, zero, zero, cosine])
    rates = derived_rates(Demonstration(time, np.column_stack([sine, time, zero]), orientation))
    orientation_rate = signs * np.column_stack([cosine, zero, zero, -sine])
    exact = np.column_stack([cosine, zero + 1, zero, orientation_rate, zero])
    np.testing.assert_allclose(rates, exact, atol=0.015)


def test_missing_rates_are_derived_beside_the_given_ones(read):
    demo = read("t,x,y,z,vx\n0,0,0,0,7\n1,0,2,0,7\n2,0,4,0,7")
    np.testing.assert_allclose(demo.rates[:, :3], [[7, 2, 0]] * 3)


def test_a_folder_is_its_visible_csv_files_with_one_spelling_for_each_frame(tmp_path):
    for name in ("b.CSV", "a.csv"):
        (tmp_path / name).write_text("t,x,y,z,Cup.x,Cup.y,Cup.z\n0,0,0,0,0,0,0")
    (tmp_path / "c.csv").write_text("T,X,Y,Z,CUP.X,CUP.Y,CUP.Z\n0,0,0,0,0,0,0")
    for name in ("._a.csv", "~$a.csv", "model.npz"):
        (tmp_path / name).write_text("junk")
    demos = read_demonstrations(tmp_path)
    assert [Path(demo.name).name for demo in demos] == ["a.csv", "b.CSV", "c.csv"]
    assert [list(demo.frames) for demo in demos] == [["Cup"]] * 3


def test_paths_that_hold_no_demonstration_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("", "no .csv"), ("absent", "No such file"), ("pipe", "a pipe")):
        with pytest.raises(InputError, match=message):
            read_demonstrations(tmp_path / name)


def test_limits(tmp_path, read):
    with pytest.raises(InputError, match="200,000 samples"):
        read("t,x,y,z\n" + "0,0,0,0\n" * (limits.MAX_SAMPLES + 1))
    with pytest.raises(InputError, match="33 frames"):
        read("t,x,y,z" + "".join(f",f{n}.x,f{n}.y,f{n}.z" for n in range(33)) + "\n0" + ",0" * 102)
    with pytest.raises(InputError, match="line 1: longer"):
        read("," * 10**6)
    with pytest.raises(InputError, match="1001 demonstrations"):
        read_demonstrations([VERSION_1] * 1001)
    os.truncate(tmp_path / "demo.csv", limits.MAX_DEMONSTRATION_BYTES + 1)
    with pytest.raises(InputError, match="128 MiB"):
        read_demonstration(tmp_path / "demo.csv")
