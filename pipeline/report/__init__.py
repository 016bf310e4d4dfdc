"""`report.html` and its figures, made from a run's folder alone."""

from pathlib import Path

from pipeline.output.console import Messages


def write_report(folder: Path) -> Path:
    """Write the report of the run in `folder`, and return its path. The caller holds the lock."""
    from pipeline.report.page import write_page  # matplotlib is slow to import

    return write_page(folder)


def report_or_warn(folder: Path, messages: Messages) -> None:
    """For the end of long work, whose results no fault in a figure may cost."""
    try:
        write_report(folder)
    except Exception as error:
        messages.warn(
            f"The results are saved, but report.html could not be written "
            f"({type(error).__name__}: {error}). The command `report` tries again."
        )
