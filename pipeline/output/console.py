"""Standard output for results and standard error for the rest. Neither reads text as markup."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console

from pipeline.words import printable


class Messages:
    """Progress and warnings. With `quiet`, warnings only."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.console = Console(
            stderr=True, markup=False, emoji=False, highlight=False, force_jupyter=False
        )

    def say(self, text: str) -> None:
        if not self.quiet:
            self.console.print(printable(text), soft_wrap=True)

    def warn(self, text: str) -> None:
        self.console.print(printable(f"Warning: {text}"), soft_wrap=True, style="yellow")


def columns(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    """A plain table that no terminal width cuts. Columns not in `left` are set to the right."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in [header, *rows]]
    widths = [max(cell_len(row[k]) for row in cells) for k in range(len(header))]

    def padded(k: int, cell: str) -> str:
        space = " " * (widths[k] - cell_len(cell))
        return cell + space if k in left else space + cell

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)
