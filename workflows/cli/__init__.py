"""The `regflow` command: one module for each subcommand, each a thin layer over a function."""

from workflows.cli.app import main

__all__ = ["main"]
