"""`python -m flexmarket` is the `flexmarket` command."""

from flexmarket.cli import main

if __name__ == "__main__":
    main()
