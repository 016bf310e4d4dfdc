"""The public name `pipeline.describe.tails`, made as `os.path` is."""

import sys

from pipeline.workflows.describe import tails

sys.modules[f"{__name__}.tails"] = tails
