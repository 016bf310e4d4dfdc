"""What a UCINET DL file says before DATA:."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.errors import InputError
from pipeline.preprocess.read.ids import check_declared_size
from pipeline.preprocess.read.values import examples

_FORMATS = {
    "fullmatrix": "fm",
    "upperhalf": "uh",
    "lowerhalf": "lh",
    "edgelist1": "el1",
    "edgelist2": "el2",
    "nodelist1": "nl1",
    "nodelist2": "nl2",
    "nodelist1b": "nl1b",
}
_KEYWORD = re.compile(
    r"""(?ix) (?<![^\s,]) (?:
        (?P<size> n[rcm]? ) (?: \s*=\s* | [ \t,]+ ) (?P<count> [0-9]+ )
      | format [\s=:]+ (?P<format> \w+ )
      | diag(?:onal)? [\s=:]+ (?P<diagonal> present | absent | yes | no )
      | (?: (?P<side> row | col(?:umn)? | level | matrix ) [ \t]+ )? labels?
        (?: [ \t=:]+ (?P<embedded> embedded ) [ \t]*:? | [ \t]*: | [ \t]*(?=\n) )
      | (?P<title> title [ \t]*[=:] [^\n]* )
      | (?P<alone> embedded ) [ \t]*:?
    )"""
)
_QUOTED = r""""[^"\n]*"|(?<![^\s,])'[^'\n]*'(?![^\s,])"""
_WORD = re.compile(rf"{_QUOTED}|[^\s,;]+")


@dataclass
class Header:
    rows: int = 0
    columns: int = 0
    matrices: int = 1
    two_modes: bool = False
    format: str = "fullmatrix"
    diagonal: bool = True
    embedded: set[str] = field(default_factory=set)  # of "row" and "col"
    labels: dict[str, list[str]] = field(default_factory=dict)  # by "row", "col" and "level"


def words(text: str) -> list[str]:
    return [w[1:-1].strip() if w[0] == w[-1] in "\"'" and w[1:] else w for w in _WORD.findall(text)]


def read_header(text: str, path: Path) -> Header:
    header, sizes = Header(), {}
    masked = re.sub(_QUOTED, lambda quoted: "_" * len(quoted[0]), text)
    found, in_labels = [], False
    for keyword in _KEYWORD.finditer(masked):
        # Among labels, N followed by 2 is two labels.
        if not (in_labels and keyword["size"] and "=" not in keyword[0]):
            found.append(keyword)
            in_labels = _starts_labels(keyword)
    for keyword, end in zip(found, [*(k.start() for k in found[1:]), len(text)], strict=False):
        rest = words(text[keyword.end() : end])
        side = (keyword["side"] or "").lower().replace("matrix", "level").removesuffix("umn")
        sides = [side] if side else ["row", "col"]
        if _starts_labels(keyword):
            header.labels |= dict.fromkeys(sides, rest) if rest else {}
            continue
        if rest:
            raise InputError(
                f"{path}: {examples(rest, 1)} is not a word of a DL header that this program knows."
            )
        if keyword["size"]:
            sizes[keyword["size"].lower()] = int(keyword["count"][:18])
        elif keyword["format"]:
            header.format = _format(keyword["format"].lower(), path)
        elif keyword["diagonal"]:
            header.diagonal = keyword["diagonal"].lower() in ("present", "yes")
        elif not keyword["title"]:
            header.embedded.update(sides)
    header.rows, header.columns = (sizes.get(key, sizes.get("n", 0)) for key in ("nr", "nc"))
    header.matrices = sizes.get("nm", 1)
    header.two_modes = bool(sizes.keys() & {"nr", "nc"}) or header.format.endswith("2")
    _check(header, path)
    return header


def _starts_labels(keyword: re.Match) -> bool:
    return not any(text for part, text in keyword.groupdict().items() if part != "side")


def _format(word: str, path: Path) -> str:
    for name, short in _FORMATS.items():
        if word in (name, short) or (len(word) > 3 and name.startswith(word) and name.isalpha()):
            return name
    if word in ("edgelist", "nodelist"):
        return f"{word}1"
    raise InputError(f"{path}: the DL format {examples([word])} is none of {', '.join(_FORMATS)}.")


def _check(header: Header, path: Path) -> None:
    if not (header.rows and header.columns and header.matrices):
        raise InputError(f"{path}: a DL file must give its size, as in DL N=50 or DL NR=9 NC=4.")
    check_declared_size(max(header.rows, header.columns), path)
    if header.matrices > 10_000:
        raise InputError(f"{path} declares {header.matrices:,} matrices; the limit is 10,000.")
    one_mode = header.format.endswith(("half", "1", "1b")) or not header.diagonal
    if one_mode and header.rows != header.columns:
        raise InputError(f"{path}: this DL format needs as many rows as columns.")
    for side, size in (("row", header.rows), ("col", header.columns), ("level", header.matrices)):
        if len(labels := header.labels.get(side, [])) not in (0, size):
            raise InputError(
                f"{path} has {len(labels):,} labels ({examples(labels, 3)}) where it declares "
                f"{size:,}. Put quotes round a label that holds a space."
            )
    same = header.labels.get("row", "") == header.labels.get("col")
    header.two_modes &= not (one_mode or (same and header.format == "fullmatrix"))
