"""`regflow methods`."""

import textwrap
from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A method's name, or a TOML file.")
    ] = None,
) -> None:
    """List the registration and fusion methods, or print one as TOML.

    To make your own, save the TOML, edit it, and pass the file to --method or --fusion.
    """
    from regcore.fusion import fusion_names, load_fusion
    from regcore.methods import load_method, method_names

    if name is not None:
        found = load_fusion(name) if name in fusion_names() else load_method(name)
        print(found.to_toml().rstrip("\n"))
        return
    lists = {
        "Registration (--method):": {n: load_method(n).description for n in method_names()},
        "\nLabel fusion (--fusion):": {n: load_fusion(n).description for n in fusion_names()},
    }
    indent = 4 + max(len(known) for listed in lists.values() for known in listed)
    for title, listed in lists.items():
        print(title)
        for known, description in listed.items():
            line = f"  {known}".ljust(indent) + description
            print(textwrap.fill(line, width=100, subsequent_indent=" " * indent))
