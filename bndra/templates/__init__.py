"""Ready-made dynamic Bayesian networks."""

from typing import TYPE_CHECKING

from bndra.late import exports

if TYPE_CHECKING:
    from bndra.templates.safety_function import safety_function_dbn as safety_function_dbn

__all__, __getattr__ = exports(
    safety_function_dbn="bndra.templates.safety_function",
)
