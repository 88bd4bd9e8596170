"""Pictures and pages."""

from typing import TYPE_CHECKING

from bndra import late

if TYPE_CHECKING:
    from bndra.report.diagrams import Diagram as Diagram
    from bndra.report.document import Report as Report
    from bndra.report.document import report as report

__all__, __getattr__ = late.exports(
    Diagram="bndra.report.diagrams", Report="bndra.report.document", report="bndra.report.document"
)
