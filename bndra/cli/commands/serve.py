from importlib.util import find_spec
from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.errors import InputError


def command(
    files: options.Files,
    port: Annotated[
        int, Option("--port", min=0, max=65535, metavar="N", help="By default, any that is free.")
    ] = 0,
    browse: Annotated[bool, Option("--open", help="Open it in the default browser.")] = False,
    read_only: Annotated[bool, Option("--read-only", help="Offer no Save button.")] = False,
) -> None:
    """Explore and edit a model in a browser, on this machine only."""
    if find_spec("flask") is None:
        raise InputError(
            "the workbench needs Flask", 'Install the extra: pip install ".[serve]" in the clone.'
        )
    import webbrowser

    from bndra.report.workbench.server import LOOPBACK, listen

    server = listen(files, port, read_only)
    address = f"http://{LOOPBACK}:{server.port}/"
    print(f"The workbench is at {address} until you press Ctrl+C.", flush=True)
    if browse:
        webbrowser.open(address)
    server.serve_forever()
