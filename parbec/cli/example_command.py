"""`parbec example`: list the bundled cases, or print one to start from."""

import argparse

from parbec.case.bundled import example_names, example_path, example_title


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec example`."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print; without it, all are listed")


def main(arguments: argparse.Namespace) -> int:
    """Print the named example, or the list of all."""
    if arguments.name is not None:
        print(example_path(arguments.name).read_text(encoding="utf-8"), end="")
        return 0
    names = example_names()
    for name in names:
        print(f"{name:<{max(map(len, names))}}  {example_title(name)}")
    print("\nTo start from one: parbec example NAME > case.toml")
    return 0
