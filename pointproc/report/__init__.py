"""The report: one HTML page that works offline."""

from pointproc.report.page import write_report

__all__ = ["write_report"]
