import json
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import torch
from PIL import Image

from simdm_exp import __version__
from simdm_exp.commands import recover as cli
from simdm_exp.data.samples import list_images
from simdm_exp.errors import UserError
from simdm_exp.files import MANIFEST
from simdm_exp.recovery import stacks
from simdm_exp.recovery.folder import OutputFolder
from simdm_exp.recovery.inputs import image_layout, load_matrix, load_readings
from simdm_exp.recovery.options import Options
from tests.support import python

RNG = np.random.default_rng(0)
M = 20
PATTERNS = RNG.integers(0, 2, (M, 16, 18), np.uint8)
LAST = np.moveaxis(PATTERNS, 0, -1)
Y = RNG.integers(100, 4000, (3, M), np.uint16)


def in_pixel_order(matrix, shape, column_major=False):
    """The patterns as (m, channels, height, width), read as the solver reads them."""
    image, order = image_layout(shape, column_major)
    return np.asarray(matrix)[:, slice(None) if order is None else order.argsort()].reshape(
        -1, *image
    )


def save_folder(folder):
    folder.mkdir()
    (folder / "notes.txt").write_text("bench 2")
    for index, pattern in enumerate(PATTERNS):
        mode = ["1", "L", "RGB"][index % 3]
        Image.fromarray(255 * pattern).convert(mode).save(folder / f"p{index}.png")


def save_pages(file):
    with tifffile.TiffWriter(file) as tiff:
        for pattern in PATTERNS:
            tiff.write(pattern, compression="lzw")
        tiff.write(PATTERNS[0, ::2, ::2], subfiletype=1)  # a thumbnail


STACKS = {
    "first.npy": lambda file: np.save(file, PATTERNS),
    "last.npy": lambda file: np.save(file, np.ascontiguousarray(LAST)),
    "last.mat": lambda file: scipy.io.savemat(file, {"P": LAST}),
    "list.pt": lambda file: torch.save(list(torch.tensor(PATTERNS)), file),
    "whole.tif": lambda file: tifffile.imwrite(file, PATTERNS),
    "pages.tif": save_pages,
    "folder": save_folder,
}


@pytest.mark.parametrize("column_major", [False, True])
@pytest.mark.parametrize("name", STACKS)
def test_a_stack_gives_its_own_shape(tmp_path, name, column_major):
    STACKS[name](tmp_path / name)
    matrix, shape = load_matrix(tmp_path / name, Options(column_major=column_major), Y)
    assert shape == (16, 18)
    np.testing.assert_array_equal(in_pixel_order(matrix, shape, column_major)[:, 0] > 0, PATTERNS)
    if name.endswith((".npy", "whole.tif")) and not column_major:
        assert isinstance(matrix, np.memmap)
        assert matrix.filename == tmp_path / name


@pytest.mark.parametrize("column_major", [False, True])
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 3, 1), (2, 3, 1, 0)])
def test_colour_and_complex_stacks(axes, column_major):
    patterns = np.exp(1j * np.random.default_rng(1).normal(size=(M, 3, 16, 18)))
    matrix, shape = load_matrix(patterns.transpose(axes), Options(column_major=column_major))
    np.testing.assert_array_equal(in_pixel_order(matrix, shape, column_major), patterns)


def test_shape_settles_a_stack_or_contradicts_it():
    assert load_matrix(PATTERNS, Options(shape=(M, 16)))[0].shape == (18, M * 16)
    with pytest.raises(UserError, match="needs no shape"):
        load_matrix(PATTERNS, Options(shape=(18, 16)))


def test_a_stack_too_large_to_copy_is_reordered_on_disk(monkeypatch):
    monkeypatch.setattr(stacks, "free_memory", lambda device: 0)
    monkeypatch.setattr(stacks, "BLOCK_BYTES", 1000)
    matrix, _ = load_matrix(np.asfortranarray(LAST), Options(), Y)
    assert isinstance(matrix, np.memmap)
    np.testing.assert_array_equal(matrix, PATTERNS.reshape(M, -1))


def test_a_stray_image_among_patterns_is_named(tmp_path):
    save_folder(tmp_path / "p")
    Image.new("L", (30, 30)).save(tmp_path / "p/preview.png")
    with pytest.raises(UserError, match=r"preview\.png is 30x30"):
        load_matrix(tmp_path / "p", Options())


def test_a_huge_sparse_matrix_is_never_made_dense(tmp_path):
    matrix = torch.sparse_coo_tensor([[0], [0]], [1.0], (10**6, 10**6), check_invariants=True)
    torch.save(matrix, file := tmp_path / "A.pt")
    assert load_matrix(file, Options(shape=(1000, 1000)))[0].is_sparse
    with pytest.raises(UserError, match="1000000 columns"):
        load_matrix(file, Options(shape=(16, 16)))
    with pytest.raises(UserError, match="GB free"):
        load_readings(file, 10**6, Options())


@pytest.mark.parametrize("order", ["C", "F"])
def test_readings_as_images(tmp_path, order):
    images, options = Y.reshape(3, 4, 5, order=order), Options(column_major=order == "F")
    tifffile.imwrite(tmp_path / "y.tif", images, photometric="minisblack")
    (tmp_path / "shots").mkdir()
    for name, image in zip(("s1", "s2", "s10"), images, strict=True):
        Image.fromarray(image).save(tmp_path / f"shots/{name}.png")
    for source in (images, np.moveaxis(images, 0, -1), tmp_path / "y.tif", tmp_path / "shots"):
        np.testing.assert_array_equal(load_readings(source, M, options), Y)
    np.testing.assert_array_equal(load_readings(tmp_path / "shots/s2.png", M, options), Y[1:2])


def test_readings_may_be_constant_or_picked_but_not_complex():
    assert load_readings(np.ones(M), M, Options()).shape == (1, M)
    np.testing.assert_array_equal(load_readings(Y.T, M, Options(y_column="3,1")), Y[[2, 0]])
    with pytest.raises(UserError, match="real numbers"):
        load_readings(Y + 1j, M, Options())


@pytest.mark.parametrize(
    ("name", "count", "unit"),
    [
        *[(name, 3, 1) for name in ("y_codes.csv", "y_codes.txt", "y_total.csv", "lab.mat")],
        *[(name, 1, 100) for name in ("y_labelled.csv", "y_timed.csv", "y_list.txt")],
        ("y_padded.csv", 2, 1),
        ("y_wavelengths.csv", 3, 100),
        ("y.xlsx", 1, 1),
    ],
)
def test_the_reference_files(reference, name, count, unit):
    y = load_readings(reference(f"inputs/{name}"), 160, Options())
    np.testing.assert_allclose(unit * y, np.load(reference("inputs/y.npy"))[:count])


def run_into(path, *names):
    folder = OutputFolder(path, names)
    for name in names:
        with folder.file(name) as file:
            file.write_text(f"{name} of {len(names)}")


def contents(folder):
    return {p.relative_to(folder).as_posix() for p in folder.rglob("*")} - {MANIFEST}


def test_a_second_run_clears_only_what_the_first_wrote(tmp_path):
    run_into(tmp_path, "0000.png", "0001.png", "0002.png", "reports/0000.png")
    (tmp_path / "0002.png").write_text("retouched")
    (tmp_path / "0007.png").write_text("mine")
    run_into(tmp_path, "0000.png")
    assert contents(tmp_path) == {"0000.png", "0002.png", "0007.png"}
    with pytest.raises(UserError, match=r"0002\.png.*output_dir"):
        run_into(tmp_path, "0000.png", "0001.png", "0002.png")
    assert (tmp_path / "0000.png").read_text() == "0000.png of 1"


def test_a_run_that_fails_before_its_first_file_loses_nothing(tmp_path):
    run_into(tmp_path, "0000.png", "0001.png")
    with pytest.raises(ZeroDivisionError), OutputFolder(tmp_path).file("0000.png") as file:
        file.write_text(str(1 / 0))
    assert contents(tmp_path) == {"0000.png", "0001.png"}


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    run_into(tmp_path / "other", "keep.png")
    name, digest = json.loads((tmp_path / "other" / MANIFEST).read_text())
    (tmp_path / "out").mkdir()
    (tmp_path / "out/link").symlink_to(tmp_path / "other")
    names = (f"../other/{name}", f"link/{name}", str(tmp_path / "other" / name))
    (tmp_path / "out" / MANIFEST).write_text("\n".join(json.dumps([n, digest]) for n in names))
    run_into(tmp_path / "out", "0000.png")
    assert (tmp_path / "other/keep.png").exists()


def test_a_folder_of_the_first_release_is_recognised(tmp_path):
    images = np.random.default_rng(2).random((3, 1, 16, 16), np.float32)
    np.save(tmp_path / "images.npy", images)
    entries = [{"image": f"000{index}.png", "angle_error_degrees": 5.0} for index in range(3)]
    (tmp_path / "diagnostics.json").write_text(json.dumps({"images": entries}))
    (tmp_path / "link.png").touch()
    for entry, image in zip(entries, [images[0], images[1], 1 - images[2]], strict=True):
        Image.fromarray((255 * image[0]).round().astype(np.uint8)).save(tmp_path / entry["image"])
    run_into(tmp_path, "0000.png")
    assert contents(tmp_path) == {"0000.png", "0002.png"}


def test_recovered_pictures_do_not_join_the_images_around_them(tmp_path):
    save_folder(tmp_path / "p")
    run_into(tmp_path / "p/out", "0000.png")
    assert len(list_images(tmp_path / "p")) == M
    run_into(tmp_path / "p", "0000.png")
    assert len(load_matrix(tmp_path / "p", Options())[0]) == M


def test_paths_and_columns_are_taken_as_typed():
    typed = {"psf": "1e3", "order": "[a].txt", "dark": "012", "y_column": "a,b", "y_key": "c{2}"}
    options = cli.parse([*(f"{key}={text}" for key, text in typed.items()), "method.nfe=8"])
    assert typed.items() <= options.items()
    assert options["method"] == {"name": Options().method, "nfe": 8}


def test_the_version(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["simdm-recover", "--version"])
    cli.main()
    assert capsys.readouterr().out == f"simdm {__version__}\n"


UNNEEDED = {"diffusers", "hdf5plugin", "huggingface_hub", "hydra", "lpips", "matplotlib.pyplot"}
UNNEEDED |= {"pandas", "sympy", "torch._dynamo", "torch.utils.flop_counter", "torchvision"}
UNNEEDED |= {f"scipy.{part}" for part in ("fft", "integrate", "linalg", "signal", "stats")}


def test_a_matrix_and_a_table_load_no_library_that_they_do_not_need(tmp_path, images):
    matrix = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (500, 3072))
    np.save(tmp_path / "A.npy", matrix)
    np.savetxt(tmp_path / "y.csv", np.tanh(matrix @ images[0].flatten().numpy() / 30))
    files = [f"matrix={tmp_path / 'A.npy'}", f"y={tmp_path / 'y.csv'}", f"output_dir={tmp_path}"]
    code = "import sys; from simdm_exp.commands.recover import main; main(); print(*sys.modules)"
    loaded = set(python("-c", code, *files, "shape=3x32x32", check=True).stdout.split())
    assert "matplotlib.figure" in loaded
    assert not loaded & UNNEEDED
