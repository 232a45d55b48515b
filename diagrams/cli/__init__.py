"""The `stillwave` command. docs/command-line.md lists its exit statuses."""

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from stillwave.diagrams.cli import analyze, calibrate, inspection, simulate, sweep
from stillwave.diagrams.errors import SimulationError
from stillwave.diagrams.results.storage import version
from stillwave.solvers.checks import InputError, StillwaveWarning


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stillwave", description="Damp stop-and-go traffic by ramp metering and speed advice."
    )
    parser.add_argument("--version", action="version", version=f"stillwave {version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (simulate, analyze, sweep, inspection, calibrate):
        module.register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    with _escaping(sys.stdout), _escaping(sys.stderr):
        return _carry_out(_parsed(arguments))


def _parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """argparse ends a list of variants at the first option, but they may go on after it."""
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and (not hasattr(options, "variants") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        options.variants += rest
    return options


@contextlib.contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """A name that the console's encoding lacks is shown as an escape, and does not end the command."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with contextlib.suppress(OSError, ValueError):
            stream.reconfigure(errors=errors)


def _carry_out(options: argparse.Namespace) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", StillwaveWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            options.action(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        _discard_output()
        return 141
    except (InputError, SimulationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _discard_output() -> None:
    """Python flushes once more as it exits, and would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
