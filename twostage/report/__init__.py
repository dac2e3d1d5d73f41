"""A study as one self-contained HTML page, for a review board or a lab notebook."""

from twostage.report.writer import write_report

__all__ = ["write_report"]
