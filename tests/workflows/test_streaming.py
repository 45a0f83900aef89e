"""`apply` into an OME-Zarr, with shards so small that every volume has many seams."""

import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage
from scipy.spatial.transform import Rotation

import regcore
import regflow
from regcore import Grid, Image, RegflowError, RegflowWarning, read_image
from regcore.api import streaming
from regcore.geometry import homogeneous
from regcore.geometry.halving import halved
from regcore.io import ome_volume, save_transform
from regcore.io.windows import VolumeFile
from regcore.transforms import Displacement, Linear
from regcore.transforms.blockwise import BlockResampler
from workflows.runs import Options, open_run

SHAPE = (37, 42, 51)  # z, y, x
SIZES = (5.0, 2.0, 2.0)  # micrometres


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setitem(ome_volume.SHARD, 3, 32)
    monkeypatch.setitem(ome_volume.CHUNK, 3, 32)


def noise(shape=SHAPE, dtype="uint16"):
    return np.random.default_rng(0).uniform(0, 4000, shape).astype(dtype)


def ome_zarr(path, data, names=()):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("0", data=data, chunks=(1,) * (data.ndim - 3) + (20, 30, 30))
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scale = {"type": "scale", "scale": [1.0] * bool(names) + list(SIZES)}
    group.attrs["multiscales"] = [
        {
            "axes": [{"name": "c", "type": "channel"}] * bool(names) + axes,
            "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
        }
    ]
    group.attrs["omero"] = {"channels": [{"label": name} for name in names]}
    return path


def bent(grid):
    """A turn about all three axes, after a smooth field on a coarse grid."""
    turn = Rotation.from_euler("xyz", [25, -15, 40], degrees=True).as_matrix()
    coarse = grid.window(0, [-(-n // 4) for n in grid.shape], 4)
    field = np.random.default_rng(1).normal(size=(3, *coarse.shape))
    field = ndimage.gaussian_filter(field, (0, 2, 2, 2)) * 20 * grid.spacing.min()
    return Displacement(coarse, field).then(
        Linear(homogeneous(turn, grid.centre - turn @ grid.centre))
    )


def streamed(transform, source, out, **options):
    assert regflow.apply(transform, source, out, scheduler="synchronous", **options) == out
    return read_image(out, series=True)


def check_equal(source, out, transform=None, tolerance=0, **options):
    options.setdefault("reference", source)
    transform = transform or bent(read_image(source, series=True).grid)
    found = streamed(transform, source, out, **options)
    expected = regcore.apply(transform, source, **{"dtype": "input"} | options)
    assert found.data.dtype == expected.data.dtype and found.grid.matches(expected.grid, 1e-6)
    assert np.mean(expected.data != options.get("fill", 0)) > 0.2
    np.testing.assert_allclose(found.data, expected.data, rtol=0, atol=tolerance)
    return found


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inverse": True, "fill": 7},
        {"interpolation": "nearest"},
        {"interpolation": "label", "fill": 3},
        {"interpolation": "sinc", "dtype": "float32", "tolerance": 1e-3},
        {"interpolation": "cubic", "dtype": "float32", "tolerance": 2e-3},
    ],
    ids=str,
)
def test_blocks_equal_the_whole(tmp_path, options):
    check_equal(ome_zarr(tmp_path / "in.zarr", noise()), tmp_path / "out.ome.zarr", **options)


def test_points_halfway_between_voxels_fall_the_same_way(tmp_path):
    source = ome_zarr(tmp_path / "in.zarr", noise())
    shift = Linear(homogeneous(np.eye(3), np.array(SIZES[::-1]) * 1.5e-3))
    check_equal(source, tmp_path / "o.zarr", shift, labels=True)


@pytest.mark.parametrize("interpolation", ["linear", "cubic", "label"])
@pytest.mark.parametrize("shrink", [1, 7])
def test_memory_is_bounded_at_any_scale(interpolation, shrink):
    """The room holds a small part of the volume, so pieces are split and averaged in slabs."""
    data = noise((100, 100, 100))
    source = Grid(data.shape, np.eye(4))
    grid = source.window(45 if shrink == 1 else 0, (14, 14, 14), shrink)
    pull, image = bent(source), Image(data.T, source)
    widths = np.full(3, 1.0 if interpolation == "label" else shrink)
    kind = data.dtype if interpolation == "label" else np.dtype("float32")
    room = 4_000_000 if interpolation == "cubic" else 1_000_000
    resampler = BlockResampler(
        *(source, pull, grid, interpolation, 0, widths, kind),
        *(np.asarray, np.asarray, data.dtype, room),
    )
    whole = (
        image
        if interpolation == "label"
        else regcore.transforms.antialiasing.averaged(image, widths)
    )
    expected = regcore.transforms.resample(whole, pull, grid, interpolation=interpolation).data
    resampler.block(lambda box: data[box], (slice(0, 1),) * 3)  # loads the kernels
    tracemalloc.start()
    found = resampler.block(lambda box: data[box].copy(), (slice(0, 14),) * 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.T, expected, rtol=0, atol=2e-3)
    assert peak < room


def test_a_shrunken_image_is_averaged_as_in_memory(tmp_path):
    source = ome_zarr(tmp_path / "in.zarr", noise((12, 30, 200), "float32"))
    grid = read_image(source).grid.window(0, (45, 7, 3), 4.4)
    reference = Image(np.empty(grid.shape), grid)
    found = check_equal(source, tmp_path / "o.zarr", Linear.identity(3), reference=reference)
    assert found.data.std() < 300


def test_channels_units_and_pyramid(tmp_path, monkeypatch):
    monkeypatch.setitem(ome_volume.CHUNK, 3, 16)
    data = noise((2, *SHAPE))
    source, out = ome_zarr(tmp_path / "in.zarr", data, ("DAPI", "GFP")), tmp_path / "out.ome.zarr"
    found = check_equal(source, out)
    assert found.header["channel_names"] == ["DAPI", "GFP"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.ome.zarr"]
    group = zarr.open_group(out, mode="r")
    pytest.importorskip("ome_zarr_models.v05").Image.from_zarr(group)
    multiscale = group.attrs["ome"]["multiscales"][0]
    assert multiscale["axes"][1]["unit"] == "micrometer"
    scale, shift = multiscale["datasets"][1]["coordinateTransformations"]
    assert scale["scale"] == [1, 5, 4, 4] and shift["translation"] == [0, 0, 1, 1]
    means = group["0"][..., :50].reshape(2, 37, 21, 2, 25, 2).mean(axis=(3, 5))
    assert np.array_equal(group["1"][..., :25], np.rint(means))


def test_the_pyramid_of_labels_takes_the_commonest():
    cell = np.array([9, 614454277, 614454277, 2, 614454277, 9, 3, 4]).reshape(2, 2, 2)
    assert halved(cell, [2, 2, 2], by_vote=True).item() == 614454277


@pytest.mark.filterwarnings("ignore:.*how far apart")
@pytest.mark.parametrize("kind", ["tiled", "strips", "slices", "colour", "plain", "nifti"])
def test_other_files(tmp_path, kind, monkeypatch):
    data, source = noise((5, 40, 36)), tmp_path / "in.tif"
    if kind == "slices":
        with tifffile.TiffWriter(source) as tiff:
            for plane in data:
                tiff.write(plane, tile=(16, 16), compression="zlib")
    elif kind == "colour":
        tifffile.imwrite(source, noise((5, 40, 36, 3), "uint16"), tile=(16, 16), photometric="rgb")
    elif kind == "plain":
        zarr.create_array(source := tmp_path / "in.zarr", data=data)
    elif kind == "nifti":
        image = Image(data, Grid(data.shape, np.diag([1, 2, 1, 1])))
        regcore.write_image(image, source := tmp_path / "in.nii.gz")
    else:
        tile = (16, 16) if kind == "tiled" else None
        tifffile.imwrite(source, data, tile=tile, compression="zlib")
    shift = Linear(homogeneous(np.eye(3), [0.3, 1.6, -0.4]))
    if kind == "nifti":
        with pytest.warns(RegflowWarning, match="directions of this grid's axes"):
            check_equal(source, tmp_path / "out.zarr", shift)
    else:
        assert not isinstance(VolumeFile(source)._stored, np.ndarray | None)
        check_equal(source, tmp_path / "out.zarr", shift)


def test_the_output_is_as_fine_as_the_input_without_a_reference(tmp_path):
    source = ome_zarr(tmp_path / "in.zarr", noise((8, 40, 48)))
    image = read_image(source)
    coarse = image.grid.window((1.5, 1.5, 0.5), (12, 10, 4), (4, 4, 2))
    save_transform(path := tmp_path / "transform.zarr", Linear.identity(3), coarse, coarse)
    found = streamed(path, source, tmp_path / "out.zarr")
    assert found.grid.matches(image.grid) and np.array_equal(found.data, image.data)
    assert regflow.apply(path, source, tmp_path / "out.nii.gz").grid.matches(coarse)
    regcore.apply(path, source, tmp_path / "whole.zarr")
    assert np.array_equal(read_image(tmp_path / "whole.zarr").data, image.data)


def test_a_stopped_run_resumes_and_never_looks_whole(tmp_path, monkeypatch):
    source, out = ome_zarr(tmp_path / "in.zarr", noise()), tmp_path / "out.ome.zarr"
    made, values = [], streaming.ShardMaker.values

    def counted(self, carriage, shard, room):
        made.append(shard)
        if len(made) == 4:
            raise KeyboardInterrupt
        return values(self, carriage, shard, room)

    monkeypatch.setattr(streaming.ShardMaker, "values", counted)
    with pytest.raises(KeyboardInterrupt):
        check_equal(source, out)
    (draft,) = tmp_path.glob("out.ome.zarr.partial/*/image")
    assert not out.exists() and not (draft / "zarr.json").exists()
    (draft / "0/c/0/0/0").write_bytes(b"cut short")
    check_equal(source, out)
    assert len(made) == 4 + 5 + 1  # of 8 blocks: those that were left, and the damaged one
    check_equal(source, out)
    assert len(made) == 10
    (out / "0/c/0/0/0").unlink()
    check_equal(source, out)
    zarr.open_array(source / "0")[:] = noise()[::-1]
    check_equal(source, out)


def test_a_finished_output_leaves_another_command_its_unfinished_one(tmp_path):
    source, out = ome_zarr(tmp_path / "in.zarr", noise((4, 5, 6))), tmp_path / "out.zarr"
    streamed(Linear.identity(3), source, out, reference=source)
    with open_run(folder := tmp_path / "out.zarr.partial", "apply", Options(), {}):
        streamed(Linear.identity(3), source, out, reference=source)
        assert folder.exists()
    streamed(Linear.identity(3), source, out, reference=source)
    assert not folder.exists()


def test_a_damaged_chunk_is_named_and_nothing_is_written(tmp_path):
    source = ome_zarr(tmp_path / "in.zarr", noise((10, 20, 150)))
    (source / "0/0.0.4").write_bytes(b"damaged")
    with pytest.raises(RegflowError, match=r"(?s)was not written.*in\.zarr: is damaged"):
        streamed(Linear.identity(3), source, tmp_path / "out.zarr", reference=source)
    assert not (tmp_path / "out.zarr").exists()


def test_what_is_not_ours_is_never_replaced(tmp_path, cli):
    source, other = (ome_zarr(tmp_path / name, noise((4, 5, 6))) for name in ("a.zarr", "b.zarr"))
    grid = read_image(source).grid
    save_transform(path := tmp_path / "transform.zarr", Linear.identity(3), grid, grid)
    (tmp_path / "c.zarr.partial").mkdir()
    (tmp_path / "c.zarr.partial/notes.txt").touch()
    for words, cause in [
        ((other,), "is not an image that `regflow apply` wrote"),
        ((source,), "is also an input"),
        ((source / "x.zarr",), "lies inside the input"),
        ((tmp_path / "c.zarr",), "holds notes.txt"),
        ((tmp_path / "d.zarr", "--memory", "200MB"), "raise --memory"),
        ((tmp_path / "d.zarr", "--memory", "2"), "--memory must be an amount"),
        ((tmp_path / "d.nii", "--workers", "2"), "--workers is for a 3D image"),
    ]:
        ended = cli("apply", path, source, "--out", *words)
        assert ended.status == 2 and cause in ended.err
    ended = cli("apply", path, source, "--out", tmp_path / "d.zarr", "--dry-run")
    assert "1.0 GB a worker" in ended.out and not list(tmp_path.glob("d.*"))


def test_a_picture_is_written_too(tmp_path):
    image = Image(noise((30, 40)), Grid.of_pixels((30, 40), 0.002), header={"has_unit": True})
    regflow.apply(Linear.identity(2), image, tmp_path / "out.zarr", reference=image)
    found = read_image(tmp_path / "out.zarr")
    assert found.grid.matches(image.grid) and np.array_equal(found.data, image.data)
