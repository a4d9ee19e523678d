"""`python -m pyide`."""

import sys

from pyide.cli import main

if __name__ == "__main__":
    sys.exit(main())
