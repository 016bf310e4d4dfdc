"""`terms`: list the terms."""

from argparse import Namespace

from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.forms import ANY_NETWORK, TermKind
from pipeline.output.console import columns


def usage(kind: TermKind) -> str:
    arguments = [*kind.attributes, *["λ"] * kind.has_lambda]
    return f"{kind.name}({', '.join(arguments)})" if arguments else kind.name


def main(options: Namespace) -> int:
    for network in ANY_NETWORK:
        rows = [
            (usage(kind), ", ".join(kind.aliases), kind.meaning)
            for kind in TERM_KINDS.values()
            if network in kind.networks
        ]
        header = (f"{network} networks".upper(), "ALSO", "WHAT A POSITIVE ESTIMATE MEANS")
        print(columns(header, rows, left=(0, 1, 2)), end="\n\n")
    print(
        "λ is optional, 2 by default, and must exceed 1. An attribute is a column of the node "
        "table;\nSender(sex=F) makes a binary one from any column. Names ignore case."
    )
    return 0
