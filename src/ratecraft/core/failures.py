"""Turning what users can put right into one line without a traceback."""

import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ratecraft.core.errors import RatecraftError


@contextmanager
def reported() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name may hold letters that the console cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except RatecraftError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        remedy = "Check the path and its permissions, and run again."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = (
                "Free some space and run again. Keep .dvc/cache: it may hold the only copy "
                "of earlier portfolios."
            )
        sys.exit(f"Error: {error}. {remedy}")
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer rows, levels or members, or a larger machine.")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command again to resume.")
