"""`terms`: list the terms."""

from argparse import Namespace

from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.forms import ANY_NETWORK
from pipeline.interface.table import columns
from pipeline.preprocess.formula.spelling import usage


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
        "λ is optional, 2 by default, and must exceed 1; a decay is ln λ. An attribute is a column "
        "of the\nnode table; Sender(sex=F) makes a binary one from any column. Names ignore case.\n"
        "model.terms may also be one of statnet's formulas: 'edges + gwesp(0.25, fixed=TRUE)'."
    )
    return 0
