"""Work on a model in a local page, which shows its text, diagram, results and figures, and follows each edit.

Edits in the page are saved as you type, and those saved from another editor appear in it.
If FILE does not exist, the page offers the models of the gallery to start from. Ctrl-C stops it.

example:
  relc view plant.rel
"""

import asyncio
from argparse import ArgumentParser, Namespace
from pathlib import Path

from relc.commands.common import add_model_options
from relc.dsl.diagnostics import error
from relc.editing.findings import Overrides
from relc.viewing.model_file import ModelFile
from relc.viewing.server import serve


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("--port", metavar="N", type=int, default=0, help="the port to listen on (default: a free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(options: Namespace) -> int:
    if options.port not in range(2**16):
        raise error(f"there is no port {options.port}", help="choose one from 1024 to 65535, or leave out --port")
    path, overrides = Path(options.file), Overrides(tuple(options.set), tuple(options.clock))
    overrides.names()  # a mistake in these, or a file that is no text, is refused here and not in the page
    ModelFile(path).read()
    asyncio.run(serve(path, overrides, options.port, opens_browser=not options.no_browser))
    return 0
