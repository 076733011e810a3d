"""The start of `hymp`, and of `python -m turbohymp_cli`."""

import os
import sys


def main() -> None:
    """Loads the command line only once Ctrl-C is taken care of."""
    from turbohymp_cli.cli.interrupts import ending_on_interrupt

    with ending_on_interrupt():
        from turbohymp_cli.cli import main as commands

        commands.main()


if __name__ == "__main__":
    # Python has put the current folder first, where a user's random.py would replace its own.
    if sys.path[0] == os.getcwd() and not os.path.isdir(__package__):
        del sys.path[0]
    main()
