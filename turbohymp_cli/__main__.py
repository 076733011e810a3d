"""`python -m turbohymp_cli` is `hymp`."""

from turbohymp_cli.cli.main import main

if __name__ == "__main__":
    main()
