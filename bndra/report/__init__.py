"""Pictures and pages."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.report.diagrams import Diagram as Diagram
    from bndra.report.document import Report as Report
    from bndra.report.document import report as report
else:
    exports(
        __name__,
        Diagram="bndra.report.diagrams",
        Report="bndra.report.document",
        report="bndra.report.document",
    )
