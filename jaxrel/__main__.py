"""`python -m jaxrel`."""

import sys

from _jaxrel_command import main

if __name__ == "__main__":
    sys.exit(main())
