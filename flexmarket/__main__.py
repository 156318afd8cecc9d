"""The `flexmarket` command, and `python -m flexmarket`."""

import sys

from flexmarket.name_clash import check_package_names


def main() -> None:
    try:
        check_package_names()
    except ImportError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    from flexmarket import cli

    cli.main()


if __name__ == "__main__":
    main()
