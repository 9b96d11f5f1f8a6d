"""`python -m stlopt`."""

import sys

from stlopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
