"""`python -m queuecraft`: the command line, without the designer."""

import sys

from queuecraft.cli import main

sys.exit(main(sys.argv[1:]))
