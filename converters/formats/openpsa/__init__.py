"""The Open-PSA Model Exchange Format. docs/exchange.md says what is read and written."""

from bndra.converters.formats.openpsa.reader import read_openpsa as read_openpsa
from bndra.converters.formats.openpsa.writer import write_openpsa as write_openpsa
