"""The Open-PSA Model Exchange Format. docs/open-psa.md says what is read and written."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.converters.formats.openpsa.reader import read_openpsa as read_openpsa
    from bndra.converters.formats.openpsa.writer import write_openpsa as write_openpsa
else:
    exports(
        __name__,
        read_openpsa="bndra.converters.formats.openpsa.reader",
        write_openpsa="bndra.converters.formats.openpsa.writer",
    )
