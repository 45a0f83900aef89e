"""Methods: lists of stages, as the TOML files beside this one and those that users write."""

from regcore.methods.catalogue import MethodSource, load_method, load_methods, method_names
from regcore.methods.method import Method, Stage

__all__ = ["Method", "MethodSource", "Stage", "load_method", "load_methods", "method_names"]
