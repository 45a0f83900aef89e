"""Without references: colour pictures of one block, each distorted, with bad ones among them."""

import numpy as np
import PIL.Image
import pytest
import zarr
from scipy import ndimage

import workflows
from workflows.simulation.series import Series, SimulatedSection
from workflows.tables import read_results, write_table

FLIPPED, BLANK, FOREIGN = 2, 4, 5


def write(folder, number):
    """The landmarks are the same places of the block in every section."""
    section = SimulatedSection(Series(width=160, mirrored=(FLIPPED,)), number)
    camera, rng = section.slide.camera, np.random.default_rng(number)
    grey = section.slide.scan(*map(range, camera.shape), rng, number == BLANK)["transmittance"]
    if number == FOREIGN:
        noise = ndimage.gaussian_filter(rng.normal(size=grey.shape), 2)
        y, x = np.indices(grey.shape)
        grey = np.where(np.hypot(x - 80, y - 60) < 42, 0.45 + noise, 0.9)
    colours = 255 * np.clip(grey, 0, 1)[..., None] ** [1, 1.3, 0.6]
    PIL.Image.fromarray(colours.astype(np.uint8)).save(folder / f"{number}.png")
    slide = camera.from_pixels(np.add.outer(1j * np.arange(0, 120, 0.25), np.arange(0, 160, 0.25)))
    block = section.slide.distortion.to_blockface(slide)[0]
    places = np.add.outer([-0.35, -0.15, 0.15, 0.35], [-0.35j, -0.1j]).ravel()
    points = camera.to_pixels(slide.ravel()[[np.abs(block - place).argmin() for place in places]])
    write_table([{"x": p.real, "y": p.imag} for p in points], folder / f"{number}.csv")
    return {"section": number, "image": f"{number}.png", "landmarks": f"{number}.csv"}


def stack(folder, rows):
    write_table(rows, folder / "sections.csv")
    sizes = {"pixel_size": 50, "thickness": 20}
    workflows.stack(folder / "sections.csv", folder / "run", scheduler="synchronous", **sizes)
    return read_results(folder / "run/sections.csv").set_index("section")


def test_bad_sections_are_bridged_and_the_rest_line_up(tmp_path):
    rows = stack(tmp_path, [write(tmp_path, number) for number in range(1, 8)])
    assert rows.index[rows["status"] == "failed"].tolist() == [BLANK]
    assert "poor match" in rows.loc[FOREIGN, "flags"]
    good = rows.drop([BLANK, FOREIGN])
    assert good["flags"].dropna().to_dict() == {FLIPPED: "turned over"}
    measured = good.drop(1)
    assert measured["tre"].max() < 0.6 < measured["tre_rigid"].mean()
    volume = zarr.open_array(tmp_path / "run/stack.ome.zarr/0")
    assert (volume.dtype, volume.shape[:2]) == (np.uint8, (3, 7))
    first, last = (volume[1, plane][20:-20, 20:-20].ravel() for plane in (0, 6))
    seen = (first > 0) & (last > 0)
    assert np.corrcoef(first[seen], last[seen])[0, 1] > 0.85


@pytest.mark.parametrize(("number", "status"), [(1, "ok"), (BLANK, "failed")])
def test_a_single_section_still_ends_in_a_report(tmp_path, number, status):
    assert stack(tmp_path, [write(tmp_path, number)])["status"].tolist() == [status]
    assert (tmp_path / "run/report.html").exists()
