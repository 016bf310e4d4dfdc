"""MkDocs hooks: add the pages that live outside docs/, and turn formulas into MathML.

Browsers draw MathML by themselves, so the site needs no script or font from the network.
"""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
# Each one's name in the site, by its path in the repository.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "data/README.md": "pokec.md",
}
# From the plain notation of the terms' statistics to LaTeX, in order.
_NOTATION = {
    r"\b(in|out|km|exponent|from|to|sign|max|ln)(?![a-z])": r"\\mathrm{\1}",
    r"_([a-z]{2})\b": r"_{\1}",
    r"\^\((.*?)\)": r"^{\1}",
    r"\^(\\mathrm\{\w+\})": r"^{\1}",
    r"C\((\w+|\\mathrm\{\w+\}_i|L_\{ij\}), (\w)\)": r"\\binom{\1}{\2}",
    "Σ": r"\\sum",
    "½": r"\\frac{1}{2}",
    "⅓": r"\\frac{1}{3}",
    "′": "'",
    "−": "-",
    " ": r"\\,",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, name in OUTSIDE.items():
        files.append(File.generated(config, name, content=(ROOT / path).read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Links are written for the repository, and here made to fit the site."""
    paths = {name: path for path, name in OUTSIDE.items()}
    folder = posixpath.dirname(paths.get(page.file.src_uri, f"docs/{page.file.src_uri}"))

    def moved(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link[0]))
        return OUTSIDE.get(path, posixpath.relpath(path, "docs"))

    return re.sub(r"(?<=\]\()[\w./-]+(?=[#)])", moved, markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    if page.file.src_uri == "term-list.md":
        content = re.sub(r"<code>((?:[½⅓] )?Σ[^<;]*(?:&\w+;[^<;]*)*)</code>", _statistic, content)
    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', _formula, content)


def _formula(found: re.Match[str]) -> str:
    return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")


def _statistic(found: re.Match[str]) -> str:
    latex = html.unescape(found[1]).replace(r"\|", "|")
    for pattern, replacement in _NOTATION.items():
        latex = re.sub(pattern, replacement, latex)
    return convert(latex)
