"""`table`: print fits side by side."""

from argparse import Namespace

from pipeline.interface.api.result import Result
from pipeline.interface.api.tables import table


def main(options: Namespace) -> int:
    names = [folder.resolve().name for folder in options.folders]
    if len(set(names)) < len(names):
        names = list(map(str, options.folders))
    fits = dict(zip(names, map(Result, options.folders), strict=True))
    if options.clustered:
        fits = {name: fit.clustered() for name, fit in fits.items()}
    print(table(fits, options.format), end="")
    return 0
