"""The program's entry point."""

import gc
import os
import sys

_INTERRUPTED = 130


def main() -> None:
    """Run the command line."""
    # The matrices are small: more BLAS threads only slow the start and fight the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        from tbsim.cli import cli

        cli(prog_name="tbsim")
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", _INTERRUPTED) != _INTERRUPTED:
            raise
        sys.stdout.flush()
        os._exit(_INTERRUPTED)  # A compiler may still be busy in another thread.
    finally:
        gc.freeze()  # Or the interpreter spends a tenth of a second collecting on its way out.


if __name__ == "__main__":
    main()
