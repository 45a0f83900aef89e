"""Writing an image in the format that its name asks for."""

from pathlib import Path

from regcore.errors import InputError
from regcore.image import Image
from regcore.io.files import PathLike, atomic_path
from regcore.io.formats import format_for, image_suffix
from regcore.io.volume import Volume

WRITABLE = (
    *(".nii.gz", ".nii", ".mgz", ".mha", ".nrrd", ".h5", ".npy"),
    *(".tif", ".tiff", ".png", ".jpg", ".jpeg"),
)


def check_writable(path: PathLike) -> str:
    """The suffix of a name that an image can be written to."""
    suffix = image_suffix(Path(path))
    if suffix not in WRITABLE:
        raise InputError(f"{path}: an image's name must end in one of {' '.join(WRITABLE)}")
    return suffix


def write_image(image: Image, path: PathLike, exact: bool = False) -> None:
    """Write atomically, on the header that the image carries if that fits its grid.

    `exact` refuses a format that would change the values, as it must for labels.
    """
    suffix = check_writable(path)
    if exact and suffix in (".jpg", ".jpeg"):
        raise InputError(f"{path}: JPEG would change the labels; write .png or .tif")
    writer = format_for(suffix)
    with atomic_path(path) as draft:
        try:
            writer.write(Volume.of(image), draft)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
