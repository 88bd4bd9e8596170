"""The Open-PSA Model Exchange Format. docs/open-psa.md says what is read and written."""

from typing import TYPE_CHECKING

from bndra.late import exports

if TYPE_CHECKING:
    from bndra.converters.formats.openpsa.reader import read_openpsa as read_openpsa
    from bndra.converters.formats.openpsa.writer import write_openpsa as write_openpsa

__all__, __getattr__ = exports(
    read_openpsa="bndra.converters.formats.openpsa.reader",
    write_openpsa="bndra.converters.formats.openpsa.writer",
)
