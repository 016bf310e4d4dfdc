"""Rewrite the tables of term-list.md from the table of terms: python docs/write_terms.py"""

from pathlib import Path

from ergm_kernels.terms import SECTIONS
from ergm_kernels.terms.forms import ANY_NETWORK, TermKind
from pipeline.preprocess.formula.spelling import usage

PAGE = Path(__file__).with_name("term-list.md")
MARK = "<!-- Everything below is written by write_terms.py. -->\n"


def page() -> str:
    parts = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for title, kinds in SECTIONS.items():
        header = ["term", "networks", "a positive estimate means", "statistic", "in statnet"]
        rows = [header, ["---"] * len(header), *map(_cells, kinds)]
        width = len(header) if any(kind.statnet for kind in kinds) else len(header) - 1
        parts.append(f"## {title}\n")
        parts.append("".join(f"| {' | '.join(row[:width])} |\n" for row in rows))
    return "\n".join(parts)


def _cells(kind: TermKind) -> list[str]:
    names = ", ".join(f"`{name}`" for name in (usage(kind), *kind.aliases))
    networks = "any" if kind.networks == ANY_NETWORK else ", ".join(kind.networks)
    formula = f"`{kind.formula}`".replace("|", r"\|")
    return [names, networks, kind.meaning, formula, kind.statnet]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
