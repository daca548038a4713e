"""`python -m tphsmm_ros` is the `tphsmm` command."""

import sys

from tphsmm_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
