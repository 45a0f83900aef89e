"""With references: one run of a series with a gap, a flip, a tear and a blank slide."""

import dataclasses
import shutil

import h5py
import numpy as np
import pytest
import tensorstore
import zarr
from ome_zarr_models import open_ome_zarr

import regcore
import workflows
from workflows.simulation.series import Series, SimulatedSection, write_series
from workflows.tables import read_results, write_table

SERIES = Series((1, 2, 4, 10), width=256, mirrored=(2,), torn=(10,), blank=(4,))
SIZES = ["--pixel-size", 512, "--thickness", 70, "--reference-pixel-size", 640]


def stack(table, out, **options):
    return workflows.stack(table, out, **{"scheduler": "synchronous"} | SERIES.sizes | options)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("sections"), SERIES)


@pytest.fixture(scope="module")
def run(table):
    with pytest.warns(
        regcore.RegflowWarning, match=r"flagged sections: .*2 with affine \(turned over"
    ):
        return stack(table, table.parent / "run", method=["smooth-flow", "affine"])


@pytest.fixture(scope="module")
def rows(run):
    return (
        read_results(run.folder / "sections.csv")
        .query("method == 'smooth-flow'")
        .set_index("section")
    )


def test_each_stage_lowers_the_error(rows):
    done = rows.drop(4)
    assert (done["status"] == "ok").all()
    assert (done["tre"] < 0.6).all()
    assert (done["tre"] < done["tre_rigid"] / 2).all()
    assert (done["tre_rigid"] < done["tre_com"]).all()


def test_doubtful_sections_are_flagged_and_a_blank_one_fails_alone(run, rows):
    assert run.exit_status == 1
    assert len(run.failed) == 1
    assert "s4_transmittance.h5: no tissue" in rows.loc[4, "error"]
    assert rows["flags"].fillna("").to_dict() == {
        1: "",
        2: "turned over",
        4: "failed",
        10: "tissue is missing",
    }


def test_the_stack_is_valid_and_a_second_reader_opens_it(run):
    path = run.folder / "stack.ome.zarr"
    ome = open_ome_zarr(zarr.open_group(path, mode="r")).ome_attributes
    (scales,) = ome.multiscales
    assert [axis.unit for axis in scales.axes[1:]] == ["micrometer"] * 3
    assert list(scales.datasets[1].coordinateTransformations[0].scale) == [1, 70, 1024, 1024]
    assert [channel["label"] for channel in ome.omero["channels"]] == list(SERIES.modalities)
    spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path / "0")}}
    volume = tensorstore.open(spec).result().read().result()
    assert np.array_equal(volume, zarr.open_array(path / "0")[:])
    assert np.flatnonzero(volume.any(axis=(0, 2, 3))).tolist() == [0, 1, 9]
    assert (run.folder / "methods/affine/stack.ome.zarr/zarr.json").exists()


@pytest.mark.parametrize("number", [1, 2])
def test_fibres_come_back_as_they_lay_in_the_block(run, number):
    truth = SimulatedSection(SERIES, number)
    x, y = np.rint((truth.landmarks(500)[1] + 0.5) * 1.25 - 0.5).astype(int).T
    direction, inclination = zarr.open_array(run.folder / "stack.ome.zarr/0")[3:, number - 1][
        :, y, x
    ]
    expected = truth.true_fibres((np.c_[x, y] + 0.5) / 1.25 - 0.5)
    assert np.median(np.abs(direction - expected[0])) < 3
    assert np.median(np.abs(inclination - expected[1])) < 2


def test_apply_carries_landmarks_to_the_reference(run, rows, table, tmp_path):
    points = table.with_name("s2_landmarks.csv")
    regcore.apply(run.folder / rows.loc[2, "transform"], points, out=tmp_path / "moved.csv")
    moved, expected = (
        np.loadtxt(path, delimiter=",", skiprows=1)
        for path in (tmp_path / "moved.csv", table.with_name("s2_blockface_landmarks.csv"))
    )
    assert np.linalg.norm(moved - expected, axis=1).mean() < 0.6


def test_the_report_is_rebuilt_from_the_store_alone(run, tmp_path):
    page = workflows.report(run.folder, out=tmp_path).read_text()
    for words in ("rigid search", "Wilcoxon", "Cuts across", "Fibre orientation", "turned over"):
        assert words in page
    assert (tmp_path / "sections.csv").read_bytes() == (run.folder / "sections.csv").read_bytes()
    compared = read_results(tmp_path / "comparisons.csv").query("measure == 'tre'").iloc[0]
    assert compared[["a", "b", "wins_a", "n_failed"]].tolist() == ["smooth-flow", "affine", 3, 1]


def test_a_rerun_does_only_the_sections_that_changed(run, table, tmp_path):
    folder = shutil.copytree(table.parent, tmp_path / "copy")
    shard = {plane: folder / f"run/stack.ome.zarr/0/c/0/{plane}/0/0" for plane in (0, 1, 9, 10)}
    kept, damaged = shard[0].stat().st_mtime_ns, shard[1].read_bytes()
    shard[1].write_bytes(damaged[:1000])
    longer = dataclasses.replace(SERIES, sections=(1, 2, 10, 11))
    with h5py.File(folder / "s10_transmittance.h5", "r+") as file:
        file["Image"][:] = 1
    again = stack(write_series(folder, longer), folder / "run", threads=2)
    assert [result.label for result in again.failed] == ["orient section 10"]
    assert shard[0].stat().st_mtime_ns == kept
    assert shard[1].read_bytes() == damaged
    assert (shard[9].exists(), shard[10].exists()) == (False, True)
    assert zarr.open_array(folder / "run/stack.ome.zarr/0")[0, :].any(axis=(1, 2)).sum() == 3
    assert not (folder / "run/methods/affine/stack.ome.zarr").exists()


def test_the_table_overrides_the_side_and_a_wrong_pixel_size_is_survived(table, tmp_path):
    rows = read_results(table).head(2).drop(columns=list(SERIES.modalities))
    write_table(rows.assign(mirrored=["", "no"], note="kept"), table.with_name("sides.csv"))
    stack(table.with_name("sides.csv"), tmp_path, reference_pixel_size=None)
    found = read_results(tmp_path / "sections.csv")
    assert found["tre"][0] < 0.7
    assert found["mirrored"].tolist() == [False, False]
    assert "other way up" in found["flags"][1]
    assert (found["note"] == "kept").all()


def test_a_dry_run_writes_nothing(cli, table, tmp_path):
    call = cli("stack", table, "--out", tmp_path / "run", *SIZES, "--dry-run")
    assert (call.status, call.out.count("Dry run")) == (0, 1)
    assert "write_section: 4 of 4" in call.out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "give --pixel-size"),
        (SIZES[:2], "give --thickness"),
        ([*SIZES, "--pixel-size", -1], "positive number"),
        ([*SIZES, "--reference-pixel-size", 0.64], "in micrometres"),
        ([*SIZES, "--method", "gebz"], "did you mean 'gebs'"),
    ],
)
def test_bad_calls_are_refused_before_any_work(cli, table, tmp_path, options, words):
    call = cli("stack", table, "--out", tmp_path / "run", *options)
    assert call.status == 2
    assert words in call.err
    assert not (tmp_path / "run").exists()


def test_the_users_table_is_not_replaced_by_the_results(cli, table):
    before = table.read_bytes()
    assert cli("stack", table, "--out", table.parent, *SIZES).status == 2
    assert table.read_bytes() == before


def test_tables_that_make_no_stack_are_refused(cli, table, tmp_path):
    rows = read_results(table).drop(columns=["direction", "reference_landmarks"])
    rows.loc[0, "reference"] = ""
    write_table(rows, table.with_name("bad.csv"))
    call = cli("stack", table.with_name("bad.csv"), "--out", tmp_path / "run", *SIZES)
    assert call.status == 2
    assert "every section a reference, or none" in call.err
    assert "an inclination needs its direction" in call.err
