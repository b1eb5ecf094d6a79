"""Usage: python -m tests.trial FAULTY SOUND OF_EACH_KIND [FIRST_SEED]"""

import sys

from tests.trial.rules import main

if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
