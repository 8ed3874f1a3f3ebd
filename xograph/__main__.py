"""`python -m xograph`."""

from xograph.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
