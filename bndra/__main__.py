import sys

from bndra.cli import main

sys.exit(main())
