"""Text that shows as itself at a prompt and in a notebook, and users' words made safe in markup."""

import html
import re
from collections.abc import Sequence

from pipeline.words import printable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\textdagger{}",
    "‡": r"\textdaggerdbl{}",
    "§": r"\S{}",
    "°": r"$^\circ$",
    "¶": r"\P{}",
    "‖": r"\textbardbl{}",
    **{"≠": r"$\neq$", "≈": r"$\approx$", "◊": r"$\diamond$", "∅": r"$\emptyset$"},
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    # At the start of a row, these two would be read as part of the \\ before it.
    **{mark: f"{{{mark}}}" for mark in "[*"},
}


class Text(str):
    def __repr__(self) -> str:
        return str(self)


class Preformatted(Text):
    def _repr_html_(self) -> str:
        # A notebook would wrap the table's lines; and it looks for no $maths$ in a <pre>.
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(self)}</pre>'


class Markdown(Text):
    def _repr_markdown_(self) -> str:
        # A notebook looks for maths again on the page, but not across elements.
        return re.sub("&#(36|92);", r"<span>\g<0></span>", self)


class Html(Text):
    """A whole page, of which a notebook shows the body."""

    @staticmethod
    def of(body: str) -> "Html":
        # Word takes a page that does not state its encoding for Windows-1252.
        head = '<head><meta charset="utf-8"><title>Table</title></head>'
        return Html(f'<!DOCTYPE html>\n<html lang="en">\n{head}\n<body>\n{body}</body>\n</html>\n')

    def _repr_html_(self) -> str:
        return self.partition("<body>\n")[2].rpartition("</body>")[0]


def html_table(sections: Sequence[Sequence[Sequence[str]]], left: Sequence[int] = (0,)) -> str:
    """Rule off sections of rows, of which the first is the header. The cells are markup.

    Each cell carries its own style, since Word keeps no other when a table is pasted.
    """
    lines = ['<table style="border-collapse: collapse">']
    for number, rows in enumerate(sections):
        tag, group = ("td", "tbody") if number else ("th", "thead")
        lines.append(f"<{group}>")
        for place, row in enumerate(rows):
            style = "padding: 2px 8px; white-space: nowrap"
            style += "; border-top: 1px solid" * (place == 0)
            style += "; border-bottom: 1px solid" * (place == len(rows) - 1)
            sides = ("left" if k in left else "right" for k in range(len(row)))
            cells = (
                f'<{tag} style="text-align: {side}; {style}">{cell}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append(f"</{group}>")
    return "\n".join([*lines, "</table>", ""])


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def in_markdown(text: str) -> str:
    return re.sub(r"[\\$|]|[`*_\[\]<>&~@:]|(?<=www)\.", _markdown_escape, one_line(text))


def _markdown_escape(match: re.Match[str]) -> str:
    # Maths and a table's bars are looked for before backslashes are read.
    return f"&#{ord(match[0])};" if match[0] in "\\$|" else f"\\{match[0]}"


def in_html(text: str) -> str:
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(one_line(text)))  # so not maths


def in_latex(text: str) -> str:
    return one_line(text).translate(str.maketrans(_LATEX))
