"""`table`: print fits side by side."""

from argparse import Namespace

from pipeline.interface.api.meta_analysis import MetaAnalysis
from pipeline.interface.api.result import Result
from pipeline.interface.api.tables import Fitted, table


def main(options: Namespace) -> int:
    names = [folder.resolve().name for folder in options.folders]
    if len(set(names)) < len(names):
        names = list(map(str, options.folders))
    fits: dict[str, Fitted] = {}
    for name, folder in zip(names, options.folders, strict=True):
        is_pooled = (folder / "meta.json").is_file()
        if not is_pooled or (folder / "run.json").is_file():
            fits[name] = Result(folder).clustered() if options.clustered else Result(folder)
        if is_pooled:
            fits[f"{name}, pooled"] = MetaAnalysis(folder)
    print(table(fits, options.format), end="")
    return 0
