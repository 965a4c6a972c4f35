"""``python -m fyinv``."""

from fyinv.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
