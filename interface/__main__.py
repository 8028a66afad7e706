import sys

from itocheck.cli import main

sys.exit(main())
