"""Real files, each against its format's own library."""

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from regcore.errors import InputError
from regcore.io import open_section, read_image, read_labels

pytestmark = [pytest.mark.data, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    """Several of these files are ambiguous."""


@pytest.mark.parametrize(
    "name",
    ["anatomical.nii", "reoriented_anat_moved.nii", "example_nifti2.nii.gz", "functional.nii"],
)
def test_nifti(name, data_dir):
    path = data_dir / "formats" / name
    expected, image = nibabel.load(path), read_image(path, series=True)
    np.testing.assert_allclose(image.data, expected.get_fdata(), rtol=1e-6)
    np.testing.assert_allclose(image.grid.index_to_world, expected.affine, atol=1e-5)
    if expected.ndim == 4:
        with pytest.raises(InputError, match=f"series of {expected.shape[3]} images"):
            read_image(path)


@pytest.mark.parametrize(
    "name",
    ["formats/BallBinary30x30x30.nhdr", "formats/BallBinary30x30x30_gz.nrrd", "lung/baseline.mha"],
)
def test_nrrd_and_metaimage(name, data_dir):
    path = data_dir / name
    image, itk = read_image(path), sitk.ReadImage(path)
    expected = sitk.GetArrayFromImage(itk).T if path.suffix == ".mha" else nrrd.read(str(path))[0]
    np.testing.assert_array_equal(image.data, expected)
    point = image.grid.to_world([3, 5, 7]) * [-1, -1, 1]
    np.testing.assert_allclose(point, itk.TransformIndexToPhysicalPoint((3, 5, 7)))


@pytest.mark.parametrize("name", ["lzw_12bps", "lzw_palette", "lzw_tiled_planar", "multi_size"])
def test_tiff(name, data_dir):
    path = data_dir / "formats" / f"shapes_{name}.tif"
    with tifffile.TiffFile(path) as file:
        page = file.pages[0]
        expected = page.asarray()
        if name == "lzw_palette":
            np.testing.assert_array_equal(read_labels(path).data, expected)
            expected = page.colormap.T[expected] >> 8
        elif page.axes.startswith("S"):
            expected = np.moveaxis(expected, 0, -1)
    np.testing.assert_array_equal(read_image(path).data, expected[..., :3])
    with open_section(path) as section:
        np.testing.assert_array_equal(
            section.read(slice(5, 40), slice(7, 90)), expected[5:40, 7:90, :3]
        )


@pytest.mark.parametrize("name", ["NTransmittance", "Retardation"])
def test_one_pli_section_is_the_same_in_three_formats(name, data_dir):
    stem = data_dir / "pli" / name
    with h5py.File(stem.with_suffix(".h5")) as file:
        expected = {".h5": file["pyramid/06"][()]}
    expected[".tiff"] = tifffile.imread(stem.with_suffix(".tiff"))
    expected[".nii"] = nibabel.load(stem.with_suffix(".nii")).get_fdata().squeeze().T
    for suffix, values in expected.items():
        image = read_image(stem.with_suffix(suffix))
        np.testing.assert_array_equal(image.data, values)
        np.testing.assert_array_equal(image.data, expected[".h5"])
        assert image.grid.matches(read_image(stem.with_suffix(".h5")).grid)
        with open_section(stem.with_suffix(suffix)) as section:
            np.testing.assert_array_equal(section.read(), values)
