"""`init`: copy the examples and the job profiles to where the user can edit them."""

import shlex
from argparse import Namespace
from pathlib import Path

import pipeline
from pipeline.errors import InputError, StorageError
from pipeline.words import counted, printable

# pyproject.toml puts these into the wheel, under pipeline/starter/.
_EXAMPLES = ("karate", "monks", "school", "villages", "paper")
STARTER_FOLDERS = (*(f"examples/{name}" for name in _EXAMPLES), "jobs")


def starter_files() -> dict[Path, Path]:
    """Maps each starter file's path in the repository to where it is installed."""
    package = Path(pipeline.__file__).resolve().parent
    root = package / "starter" if (package / "starter").is_dir() else package.parent
    files = [path for name in STARTER_FOLDERS for path in sorted((root / name).glob("[!.]*"))]
    return {path.relative_to(root): path for path in files if path.is_file()}


def main(options: Namespace) -> int:
    folder, files = options.folder, starter_files()
    if not files:
        raise StorageError("This installation lacks its examples. Install ergm-pipeline again.")
    for parent in {parent for name in files for parent in (folder / name).parents}:
        if parent.exists() and not parent.is_dir():
            raise InputError(f"{parent} is a file, where `init` needs a folder. Name another DIR.")
    written = 0
    for name, original in files.items():
        is_new = _copy_if_absent(original, folder / name)
        written += is_new
        print(printable(f"{'wrote' if is_new else 'kept '} {folder / name}"))
    model = shlex.quote(str(folder / "examples" / "karate" / "model.toml"))
    print(printable(f"\nWrote {counted(written, 'file')}. Next: ergm-pipeline run {model}"))
    return 0


def _copy_if_absent(original: Path, copy: Path) -> bool:
    content = original.read_bytes()
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        file = copy.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(content)
    except OSError:
        copy.unlink()  # or the next `init` would keep the stump
        raise
    return True
