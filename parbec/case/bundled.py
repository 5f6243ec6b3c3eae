"""The example cases that come with the package."""

from pathlib import Path

from parbec.core.errors import InputError
from parbec.core.values import shown, suggestion

DEFAULT_EXAMPLE = "rotating_dipolar_3d"
_FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    """The names of the examples, in alphabetical order."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    """The file of an example. Case, hyphens for underscores and the ending .toml are ignored."""
    stem = name.lower().removesuffix(".toml").replace("-", "_")
    if stem not in example_names():
        raise InputError(f"there is no example {shown(name)}; {suggestion(stem, example_names())}")
    return _FOLDER / f"{stem}.toml"


def example_title(name: str) -> str:
    """An example's description, which is the comment on its first line."""
    return example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
