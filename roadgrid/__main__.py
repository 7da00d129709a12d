"""``python -m roadgrid`` is the ``roadgrid`` command."""

from roadgrid.cli.app import main

if __name__ == "__main__":
    main()
