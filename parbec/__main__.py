import sys

from parbec.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
