import h5py
import numpy as np
import tifffile
from scipy import ndimage

from workflows.simulation.series import Series, SimulatedSection, write_series
from workflows.tables import read_sections


def test_files_repeat_and_landmarks_lie_on_the_same_tissue(tmp_path):
    series = Series((4,), width=256, mirrored=(4,), torn=(4,))
    rows = [read_sections(write_series(tmp_path / name, series))[0] for name in "ab"]
    assert rows[0].reference.read_bytes() == rows[1].reference.read_bytes()
    with h5py.File(rows[0].image) as file:
        pictures = file["Image"][:], tifffile.imread(rows[0].reference)[..., 1].astype(float)
    points = SimulatedSection(series, 4).landmarks(400)
    values = [
        ndimage.map_coordinates(p, xy.T[::-1], order=1)
        for p, xy in zip(pictures, points, strict=True)
    ]
    assert np.corrcoef(*values)[0, 1] < -0.9  # myelin is bright in the block and dark on the slide
    affine = np.linalg.lstsq(np.c_[points[0], np.ones(400)], points[1], rcond=None)
    assert np.linalg.det(affine[0][:2]) < 0
    assert np.sqrt(affine[1].sum() / 400) > 0.7  # no affine mapping explains it
