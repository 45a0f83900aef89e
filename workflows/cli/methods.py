"""`regflow methods`."""

import textwrap
from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A method's name, or a TOML file.")
    ] = None,
) -> None:
    """List the registration methods, or print one as TOML.

    To make your own, save the TOML, edit it, and pass the file to --method.
    """
    from regcore.methods import load_method, method_names

    if name is not None:
        print(load_method(name).to_toml().rstrip("\n"))
        return
    names = method_names()
    indent = max(map(len, names)) + 2
    for known in names:
        line = known.ljust(indent) + load_method(known).description
        print(textwrap.fill(line, width=100, subsequent_indent=" " * indent))
