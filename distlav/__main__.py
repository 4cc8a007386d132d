"""`python -m distlav` is the `distlav` command."""

import sys

from distlav.cli import main

if __name__ == "__main__":
    sys.exit(main())
