"""Reading and writing files. Conventions are converted here and nowhere else."""

from typing import TYPE_CHECKING

from regcore.lazy import lazy_exports

if TYPE_CHECKING:
    from regcore.io.files import atomic_path as atomic_path
    from regcore.io.images import image_files as image_files
    from regcore.io.images import inspect_image as inspect_image
    from regcore.io.images import placed_like as placed_like
    from regcore.io.images import read_grey as read_grey
    from regcore.io.images import read_image as read_image
    from regcore.io.images import read_labels as read_labels
    from regcore.io.images import read_mask as read_mask
    from regcore.io.images import to_grey as to_grey
    from regcore.io.itk import write_warp as write_warp
    from regcore.io.landmarks import check_correspondence as check_correspondence
    from regcore.io.landmarks import read_landmarks as read_landmarks
    from regcore.io.section import Section as Section
    from regcore.io.section import open_section as open_section
    from regcore.io.source import ImageInfo as ImageInfo
    from regcore.io.stored import StoredTransform as StoredTransform
    from regcore.io.stored import load_transform as load_transform
    from regcore.io.stored import save_transform as save_transform
    from regcore.io.text import read_text as read_text
    from regcore.io.text import read_toml as read_toml
    from regcore.io.writing import write_image as write_image

_EXPORTS = {
    "ImageInfo": "source",
    "Section": "section",
    "StoredTransform": "stored",
    "atomic_path": "files",
    "check_correspondence": "landmarks",
    "image_files": "images",
    "inspect_image": "images",
    "load_transform": "stored",
    "open_section": "section",
    "placed_like": "images",
    "read_grey": "images",
    "read_image": "images",
    "read_labels": "images",
    "read_landmarks": "landmarks",
    "read_mask": "images",
    "read_text": "text",
    "read_toml": "text",
    "save_transform": "stored",
    "to_grey": "images",
    "write_image": "writing",
    "write_warp": "itk",
}

__all__ = list(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
