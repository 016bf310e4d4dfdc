"""Text that shows as itself at a prompt and in a notebook, and users' words made safe in markup."""

import html
import re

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


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def in_markdown(text: str) -> str:
    return re.sub(r"[\\$|]|[`*_\[\]<>&~@:]|(?<=www)\.", _markdown_escape, one_line(text))


def _markdown_escape(match: re.Match[str]) -> str:
    # Maths and a table's bars are looked for before backslashes are read.
    return f"&#{ord(match[0])};" if match[0] in "\\$|" else f"\\{match[0]}"


def in_latex(text: str) -> str:
    return one_line(text).translate(str.maketrans(_LATEX))
