import numpy as np
import pytest

from regcore import Grid, Image, write_image


@pytest.fixture
def scans(tmp_path):
    """Write tiny images under these names: 2D for a picture's suffix, and otherwise 3D."""

    def write(*names, shape=None, size=1.0):
        for name in names:
            flat = name.endswith((".png", ".tif"))
            dims = shape or ((8, 9) if flat else (8, 9, 7))
            matrix = np.diag([size, size, size, 1])
            grid = Grid.of_pixels(dims, size) if len(dims) == 2 else Grid(dims, matrix)
            write_image(Image(np.ones(dims, np.uint8), grid), tmp_path / name)

    return write


@pytest.fixture
def table(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
