"""The TOML specifications that come with the package, found by name."""

from pathlib import Path

from deepvar_pyro.options import check_choice

_PACKAGE = Path(__file__).parents[1]
# A checkout keeps them in models/, which setup.py packs into the wheel.
_FOLDERS = (_PACKAGE / "specifications", _PACKAGE.parent / "models")


def shipped_specifications() -> dict[str, Path]:
    """Return each shipped specification's file by its name, such as "journal_jorda"."""
    folder = next(filter(Path.is_dir, _FOLDERS), _FOLDERS[0])
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def specification_path(name: str | Path) -> Path:
    """Return the file that `name` stands for: itself if it is a path, else the shipped one of that name."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    shipped = shipped_specifications()
    check_choice("The specification, if not a file,", str(name), list(shipped))
    return shipped[str(name)]
