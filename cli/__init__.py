"""The command line. Each command imports what it needs only when it runs, so that `--help` is quick."""

from __future__ import annotations

import errno
import logging
import os
import signal
import sys

import click

from hivcal.cli import (
    allocate,
    attribute,
    check,
    compare,
    diagnose,
    economics,
    export,
    fit,
    importing,
    init,
    listing,
    report,
    sample,
    scenario,
    simulate,
    status,
    update,
)
from hivcal.cli.output import WarningHandler, allow_any_encoding, complain
from hivcal.errors import HivcalError
from hivcal.execution.memory import keep_freed_memory
from hivcal.version import __version__

INTERRUPTED = 130
BAD_PATHS = (errno.EACCES, errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.EROFS)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hivcal")
def hivcal() -> None:
    """Calibrate HIV transmission models to survey data, and ask them what-if questions.

    \b
    hivcal fit yaounde            calibrate a bundled study, into runs/yaounde
    hivcal scenario runs/yaounde  run its scenarios
    hivcal report runs/yaounde    write report.html

    Exit status: 0 done, 2 bad input or usage, 3 no draw accepted, 4 a fit failed --strict, 130 interrupted,
    1 anything else.
    """


for _module in (
    *(allocate, attribute, check, compare, diagnose, economics, export, fit, importing, init, listing),
    *(report, sample, scenario, simulate, status, update),
):
    hivcal.add_command(_module.command)


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    log, handler = logging.getLogger("hivcal"), WarningHandler()
    log.addHandler(handler)
    try:
        return hivcal.main(arguments, prog_name="hivcal", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except HivcalError as error:
        complain(f"Error: {error}")
        return error.exit_status
    except (click.Abort, KeyboardInterrupt):
        complain("Interrupted. Run the same command to resume.")
        return INTERRUPTED
    except MemoryError:
        complain("Error: out of memory. Use fewer --workers, or a smaller --size.")
        return 1
    except OSError as error:  # what is left to come here is mostly standard output, on a full disk
        complain(f"Error: {error.filename or 'input or output failed'}: {error.strerror or error}.")
        return HivcalError.exit_status if error.filename and error.errno in BAD_PATHS else 1
    finally:
        log.removeHandler(handler)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on the cores that we need
    keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    allow_any_encoding()
    exit_status = run()
    is_flushed = _flush()
    # Python's own way out would wait for threads whose results are no longer wanted, or fail at flushing once more.
    if exit_status == INTERRUPTED or not is_flushed:
        os._exit(exit_status)
    sys.exit(exit_status)


def _flush() -> bool:
    try:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except OSError:
        return False
    return True
