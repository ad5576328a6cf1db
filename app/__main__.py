import sys

from relc.cli import main

sys.exit(main())
