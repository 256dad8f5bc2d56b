"""However a scan was saved, the same line integrals come of it; and what cannot work is refused."""

from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import torch

from benchmarks.ellipses import line_integrals, random_ellipses
from simdm_exp.errors import UserError
from simdm_exp.recovery._selection import selected
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.job import Scan, is_scan
from simdm_exp.sensing.instruments.ct.beam import Beam

ROWS, CELLS, DEGREES = 3, 32, np.arange(0, 180, 15.0)
BEAM = Beam(np.radians(DEGREES), CELLS, 16.25)
TRUE = np.stack([line_integrals(random_ellipses(12, row), BEAM) / 20 for row in range(ROWS)], 1)
DARKS = np.random.default_rng(0).integers(90, 110, (1, ROWS, CELLS)).repeat(2, 0).astype("u2")
FLATS = np.random.default_rng(1).integers(4e4, 5e4, (1, ROWS, CELLS)).repeat(5, 0).astype("u2")
COUNTS = (DARKS[0] + (FLATS[0] - DARKS[0]) * np.exp(-TRUE)).round().astype("u2")
PARTS = {"y": COUNTS, "flat": FLATS, "dark": DARKS}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    (tmp_path / "scan").mkdir()
    monkeypatch.chdir(tmp_path / "scan")


def opened(y, **options):
    options = Options(**{"centre": 16.25} | options)
    assert is_scan(None, y, options)
    return Scan(y, options)


def integrals(scan):
    rows = [scan.survey.law.integrals(scan.sinograms.at(row, scan.rows[:0])) for row in scan.rows]
    return np.stack(rows, 1)


def assert_read(y, true=TRUE, **options):
    scan = opened(y, **options)
    np.testing.assert_allclose(integrals(scan), true, atol=1e-3)
    np.testing.assert_allclose(scan.beam.angles, BEAM.angles, atol=1e-6)
    return scan


def exchange(axes="theta:y:x", theta=DEGREES, units="degrees", flats=FLATS, **storage):
    order = [["theta", "y", "x"].index(name) for name in axes.split(":")]
    with h5py.File("scan.h5", "w") as file:
        for name, frames in {"data": COUNTS, "data_white": flats, "data_dark": DARKS}.items():
            file.create_dataset(f"exchange/{name}", data=frames.transpose(order), **storage)
        file["exchange/data"].attrs["axes"] = np.bytes_(axes)
        if theta is not None:
            file["exchange/theta"] = theta
            file["exchange/theta"].attrs["units"] = units
    return "scan.h5"


def nxtomo(link=None, beside="frames.h5", entries=("entry0000",)):
    """Flats come before and after, and one frame is marked invalid."""
    frames = np.concatenate([DARKS, FLATS[:2], COUNTS[:4], 0 * DARKS[:1], COUNTS[4:], FLATS[2:]])
    keys = np.repeat([2, 1, 0, 3, 0, 1], [2, 2, 4, 1, 8, 3])
    with h5py.File(beside, "w") as file:
        file["frames"] = frames
    with h5py.File("scan.nx", "w") as file:
        for name in entries:
            file.create_group(name).attrs["NX_class"] = "NXentry"
            detector = file.create_group(f"{name}/instrument/detector")
            detector["image_key"], detector["x_pixel_size"] = keys, 0.5
            detector["x_pixel_size"].attrs["units"] = "mm"
            if link == "virtual":
                layout = h5py.VirtualLayout(frames.shape, frames.dtype)
                layout[:] = h5py.VirtualSource(beside, "frames", frames.shape)
                detector.create_virtual_dataset("data", layout)
            else:
                detector["data"] = h5py.ExternalLink(beside, "/frames") if link else frames
            angles = np.zeros(len(keys))
            angles[keys == 0] = DEGREES
            file[f"{name}/sample/rotation_angle"] = angles
    return "scan.nx"


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"axes": "y:theta:x"},
        {"axes": "x:y:theta"},
        {"theta": None},
        {"theta": BEAM.angles, "units": "rad"},
        {"theta": BEAM.angles, "units": ""},
        {"compression": "gzip"},
        dict(hdf5plugin.Bitshuffle()),
    ],
)
def test_data_exchange(how):
    assert is_scan(None, exchange(**how), Options())
    assert not is_scan(np.eye(3), "scan.h5", Options())
    assert assert_read("scan.h5").unit == "per pixel"


@pytest.mark.parametrize("link", [None, "external", "virtual"])
def test_nxtomo(link):
    assert is_scan(None, nxtomo(link), Options())
    scan = assert_read("scan.nx", bin=2)
    assert (scan.unit, scan.pixel, scan.beam.centre) == ("per mm", 1.0, 7.875)


@pytest.mark.parametrize("link", ["external", "virtual"])
def test_links_leave_the_folder_only_if_allowed_and_must_lead_somewhere(tmp_path, link):
    with pytest.raises(UserError, match="follow_links=true"):
        opened(nxtomo(link, "../frames.h5"))
    assert_read("scan.nx", follow_links=True)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(UserError, match="not there"):
        opened("scan.nx", follow_links=True)


@pytest.mark.parametrize("link", ["external", "virtual", "pattern"])
def test_a_change_behind_a_link_or_a_pattern_is_noticed(link):
    y = save_folder("tomo", COUNTS) if link == "pattern" else nxtomo(link)
    before = opened(y, angles=DEGREES).indirect_inputs()
    assert opened(y, angles=DEGREES).indirect_inputs() == before
    if link == "pattern":
        tifffile.imwrite("tomo_3.tif", COUNTS[4])
    else:
        with h5py.File("frames.h5", "r+") as file:
            file["frames"][5, 0, 0] += 1
    assert opened(y, angles=DEGREES).indirect_inputs() != before


def test_one_of_several_entries_must_be_named():
    with pytest.raises(UserError, match=r"a, b\. Name one with y_key"):
        opened(nxtomo(entries="ab"))
    assert_read("scan.nx", y_key="b")


def save_folder(name, frames):
    for index, frame in enumerate(frames):
        tifffile.imwrite(f"{name}_{index}.tif", frame)
    return f"{name}_*.tif"


def save_hdf5(name, frames):
    with h5py.File(f"{name}.h5", "w") as file:
        file.create_dataset("any/name", data=frames, compression="gzip")
    return f"{name}.h5"


SAVERS = {
    "array": lambda name, frames: frames,
    "tensor": lambda name, frames: torch.tensor(frames.astype("f4")),
    "npy": lambda name, frames: np.save(name, np.asfortranarray(frames)) or f"{name}.npy",
    "tif": lambda name, frames: tifffile.imwrite(f"{name}.tif", frames) or f"{name}.tif",
    "zip": lambda name, f: tifffile.imwrite(f"{name}.tif", f, compression="zlib") or f"{name}.tif",
    "files": save_folder,
    "hdf5": save_hdf5,
}


@pytest.mark.filterwarnings("ignore:.*RGB")
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)], ids=["projections", "sinograms"])
@pytest.mark.parametrize("kind", SAVERS)
def test_plain_stacks(kind, order):
    given = {name: SAVERS[kind](name, part.transpose(order)) for name, part in PARTS.items()}
    assert_read(**given, angles=DEGREES, slices="0,2", true=TRUE[:, ::2])


def test_a_folder_of_projections_is_read_in_natural_order_unless_flats_lie_among_them():
    save_folder("tomo", COUNTS)
    assert_read(".", angles="0:180", flat=FLATS[0], dark=DARKS[0])
    save_folder("flat", FLATS)
    with pytest.raises(UserError, match=r"flat\S*, \S*tomo.* as a pattern"):
        opened(".", angles="0:180")


@pytest.mark.parametrize(
    "angles",
    ["0:180", "0:180:15", "0:165:15", str(DEGREES.tolist()), "a.csv", "b.txt", BEAM.angles],
)
def test_the_forms_of_angles(angles):
    np.savetxt("a.csv", np.c_[1:13, DEGREES], "%g", ",", header="view,angle", comments="")
    np.savetxt("b.txt", np.c_[DEGREES, 0:12])
    assert_read(TRUE[:, 0], TRUE[:, :1], angles=angles)


def test_a_sinogram_may_be_turned_and_counts_need_no_flat():
    assert_read(TRUE[:, 0].T, TRUE[:, :1], angles=DEGREES)
    assert_read(900 * np.exp(-TRUE) + 7, angles=DEGREES, dark="7")
    assert_read(COUNTS[:, 1], TRUE[:, 1:2], angles=DEGREES, flat=FLATS[:, 1], dark=DARKS[0, 1])


def test_a_helsinki_struct_gives_its_fan():
    lengths = {"pixelSizePost": 0.2, "distanceSourceOrigin": 30, "distanceSourceDetector": 40}
    parameters = lengths | {"angles": DEGREES, "distanceUnit": "mm"}
    scipy.io.savemat("a.mat", {"CtDataFull": {"sinogram": TRUE[:, 0], "parameters": parameters}})
    stated = {"cell_size": 0.2, "source_to_axis": 30.0, "source_to_detector": 40.0}
    own = assert_read("a.mat", TRUE[:, :1])
    told = assert_read(
        "a.mat", TRUE[:, :1], y_key="sinogram", angles="a.mat", geometry="fan", **stated
    )
    assert (
        (own.beam.source, own.pixel) == (told.beam.source, told.pixel) == pytest.approx((200, 0.15))
    )


def test_bad_readings_are_missing_and_a_flats_zinger_is_dropped(caplog):
    y, flats = COUNTS.astype(float), FLATS.copy()
    y[0, 0, 1:6] = np.nan, np.inf, 0, -5, 65535
    flats[0, 1, 9], flats[:, 2, 7] = 65535, 3
    true = TRUE.copy()
    true[0, 0, 1:6] = true[:, 2, 7] = np.nan
    assert_read(y, true, angles=DEGREES, flat=flats, dark=DARKS, missing=65535.0)
    assert "at or below the dark, and left out" in caplog.text


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ({"theta": DEGREES[1:]}, {}, "11 angles for 12 views"),
        ({}, {"angles": "0:180:10"}, "18 angles for 12 views"),
        ({}, {"angles": 180}, "not one for each view"),
        ({"units": "rad"}, {}, "said to be radians.*angle_unit=degrees"),
        ({}, {"angle_unit": "radians"}, "said to be radians"),
        ({"theta": BEAM.angles}, {}, "said to be degrees.*angle_unit=radians"),
        ({"theta": 0 * DEGREES}, {}, "All views have the angle 0"),
        ({"theta": np.nan * DEGREES}, {}, "NaN"),
        ({"flats": DARKS}, {}, "flat is at or below dark"),
        ({}, {"flat": DARKS, "dark": FLATS}, "flat is at or below dark"),
        ({"flats": DARKS + 3}, {}, "times as far above dark"),
        ({"flats": FLATS[..., 1:]}, {}, "3 rows of 32 cells"),
        ({}, {"centre": 40.0}, "outside the detector"),
        ({}, {"slices": "3"}, "slices 0 to 2"),
        ({}, {"views": "1-5"}, "views=1-5 is not valid"),
        ({}, {"views": 4}, "two angles or more"),
        ({}, {"bin": 3}, "Lower bin"),
        ({}, {"shape": (32, 40)}, "square"),
        ({}, {"geometry": "fan", "cell_size": 1.0}, "needs source_to_axis=, source_to_detector="),
        ({}, {"psf": "psf.tif"}, "takes no psf"),
    ],
)
def test_bad_input_gets_one_line(file, options, message):
    with pytest.raises(UserError, match=message):
        opened(exchange(**file), **options)


def test_a_file_that_is_cut_short_gets_one_line(tmp_path):
    file = tmp_path / "scan" / exchange()
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(UserError, match="Cannot read"):
        is_scan(None, file, Options())


@pytest.mark.parametrize(
    ("given", "rows"),
    [(0, [0]), ("-1", [9]), ("::4", [0, 4, 8]), ("[5, 1:3]", [1, 2, 5]), (slice(8, 99), [8, 9])],
)
def test_selections_are_pythons(given, rows):
    assert selected(given, 10, "slices").tolist() == rows


@pytest.mark.parametrize("step", [7.2, 1, 0.5, 15])
@pytest.mark.parametrize("form", ["{a:.18e}", "{a:g}", "{i},{a}", "{i}\t{a}"])
def test_a_table_of_angles_keeps_its_first(step, form):
    angles = step * np.arange(len(DEGREES))
    Path("a.txt").write_text("".join(form.format(i=i, a=a) + "\n" for i, a in enumerate(angles)))
    scan = opened(TRUE[:, 0], angles="a.txt", angle_unit="degrees", check=False, decimal="point")
    np.testing.assert_allclose(np.degrees(scan.beam.angles), angles, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("".join(f"{a}\n" for a in np.linspace(0, 180, 13)), "13 angles for 12 views"),
        ("".join(f"{7.5 * i:.3f}\n".replace(".", ",") for i in range(12)), "decimal=comma"),
        ("n,angle\n" + "".join(f"{i},\n" for i in range(12)), "only numbers the rows"),
        ("".join(f"{i};\n" for i in range(12)), "only numbers the rows"),
    ],
)
def test_a_table_that_is_not_one_angle_for_each_view_is_refused(text, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(UserError, match=cause):
        opened(TRUE[:, 0], angles="a.csv")


@pytest.mark.parametrize("index", [False, True])
def test_angles_that_pandas_saved(index):
    pd.Series(DEGREES).to_csv("a.csv", index=index)
    assert_read(exchange(theta=None), angles="a.csv")


def test_flats_that_are_dimmer_than_the_open_beam_are_replaced_by_it(caplog):
    with caplog.at_level("INFO", "simdm_exp"):
        assert_read(exchange(flats=DARKS[:1] + 0.85 * (FLATS - DARKS[:1])))
    assert "1.18 times the flat" in caplog.text


@pytest.mark.parametrize("name", ["tilt_{:g}", "t{:+.1f}deg", "view-{n}"])
def test_files_named_by_a_signed_angle_are_in_its_order(name, caplog):
    Path("tilts").mkdir()
    for n, frame in enumerate(COUNTS):
        tifffile.imwrite(f"tilts/{name.format(2.5 * n - 15, n=n)}.tif", frame)
    for y in ("tilts", "tilts/*.tif"):
        with caplog.at_level("INFO", "simdm_exp"):
            assert_read(y, angles="0:180", flat=FLATS, dark=DARKS)
    assert f"from {name.format(-15, n=0)}.tif to" in caplog.text


def test_frames_with_other_names_are_named():
    Path("views").mkdir()
    for name in (*(f"{n:03d}" for n in range(12)), "180deg"):
        tifffile.imwrite(f"views/scan_{name}.tif", COUNTS[0])
    with pytest.raises(UserError, match=r"scan_180deg\.tif"):
        opened("views", angles="0:180")


def test_the_aps_states_angles_and_levels_beside_its_frames():
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = 100 + 4e4 * np.exp(-TRUE)
        file["exchange/data_white"] = file["exchange/data_dark"] = np.zeros((1, ROWS, CELLS))
        stated = {"rotation/rotation_start": 10, "rotation/rotation_step": 30}
        stated |= {"flat_fields/flat_field_value": 40100, "dark_fields/dark_field_value": 100}
        for name, value in stated.items():
            file[f"process/acquisition/{name}"] = [value]
    scan = opened("scan.h5")
    np.testing.assert_allclose(integrals(scan), TRUE, atol=1e-3)
    np.testing.assert_allclose(np.degrees(scan.beam.angles), 10 + 2 * DEGREES, atol=1e-4)


@pytest.mark.parametrize(
    ("stated", "axes"),
    [
        ({"x_flipped": True, "y_flipped": False}, 2),
        ({"y_flipped": True}, 1),
        ({"system": "McStas", "vector": (0, 1, 0)}, 2),
        ({"system": "McStas", "vector": (1, 0, 0)}, 1),
        ({"system": "McStas", "vector": (0, 0, 1)}, (1, 2)),
        ({"version": 1.3, "vector": (0, 0, 1)}, 2),
        ({"version": 1.3, "vector": (0, 1, 0)}, 1),
    ],
)
def test_a_flipped_detector_is_turned_back(stated, axes):
    with h5py.File(nxtomo(), "r+") as file:
        entry, detector = file["entry0000"], file["entry0000/instrument/detector"]
        detector["data"][:] = np.flip(detector["data"][:], axes)
        if "vector" in stated:
            detector["transformations/turn"] = 180.0
            turn = {"transformation_type": "rotation", "units": "deg", "vector": stated["vector"]}
            detector["transformations/turn"].attrs.update(turn)
            name = "version" if "version" in stated else "NeXus_Coordinate_System"
            entry.attrs[name] = stated.get("version") or stated["system"]
        else:
            detector.update(stated)
    assert_read("scan.nx")
    assert_read("scan.nx", TRUE[:, :1], slices=0, flat=np.flip(FLATS, axes))


@pytest.mark.parametrize("key", [None, "entry0000/instrument/camera", "entry0000/plot/data"])
def test_the_camera_among_a_beamlines_detectors(key):
    with h5py.File(nxtomo(), "r+") as file:
        entry = file["entry0000"]
        entry.move("instrument/detector", "instrument/camera")
        keys = entry["instrument/camera/image_key"]
        entry["instrument/Logger/image_key"] = keys
        entry["instrument/Logger/data"] = np.ones((len(keys), 1, 4))
        entry["plot/data"] = entry["instrument/camera/data"]
        entry.move("sample/rotation_angle", "plot/theta_value")
        entry["plot"].attrs["axes"] = np.bytes_(["theta_value_set", ".", "."])
        kinds = {"instrument": "NXinstrument", "plot": "NXdata"}
        kinds |= dict.fromkeys(["instrument/camera", "instrument/Logger"], "NXdetector")
        for name, kind in kinds.items():
            entry[name].attrs["NX_class"] = kind
        every_frame = entry["plot/theta_value"][:]
    assert_read("scan.nx", y_key=key)
    assert_read("scan.nx", y_key=key, angles=every_frame)
