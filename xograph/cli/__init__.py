"""The `xograph` command. Each subcommand has a module here."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from xograph import __version__
from xograph.cli import demo, draw, plan, solve
from xograph.errors import XOGraphError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See '{self.prog} --help'.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. A failure is one line on standard error, and a non-zero status."""
    if hasattr(sys.stdout, "reconfigure"):  # a name must not fail to print on a legacy console
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = _Parser(prog="xograph", description="Exact inference on xo-graphs.")
    parser.add_argument("--version", action="version", version=f"xograph {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, solve, plan, draw):
        module.add_command(commands)
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        sys.stdout = None
    except (XOGraphError, OSError) as error:
        print(f"xograph: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xograph: interrupted", file=sys.stderr)
        return 130
    return 0
