"""Registration of one pair of images, in memory."""

from typing import TYPE_CHECKING

from regcore.lazy import lazy_exports

if TYPE_CHECKING:
    from regcore.carry import apply as apply
    from regcore.carry import convert as convert
    from regcore.errors import InputError as InputError
    from regcore.errors import RegflowError as RegflowError
    from regcore.errors import RegflowWarning as RegflowWarning
    from regcore.errors import RegistrationError as RegistrationError
    from regcore.grid import Grid as Grid
    from regcore.image import Image as Image
    from regcore.io.images import read_image as read_image
    from regcore.io.writing import write_image as write_image
    from regcore.methods import load_method as load_method
    from regcore.pair import PairResult as PairResult
    from regcore.pair import register as register
    from regcore.regularizers.base import Regularizer as Regularizer
    from regcore.similarity.pointwise import Pointwise as Pointwise

_EXPORTS = {
    "Grid": "grid",
    "Image": "image",
    "InputError": "errors",
    "PairResult": "pair",
    "Pointwise": "similarity.pointwise",
    "RegflowError": "errors",
    "RegflowWarning": "errors",
    "RegistrationError": "errors",
    "Regularizer": "regularizers.base",
    "apply": "carry",
    "convert": "carry",
    "load_method": "methods",
    "read_image": "io.images",
    "register": "pair",
    "write_image": "io.writing",
}

__all__ = list(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
