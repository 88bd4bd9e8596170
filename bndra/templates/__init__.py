"""Ready-made dynamic Bayesian networks."""

from typing import TYPE_CHECKING

from bndra.late import exports

if TYPE_CHECKING:
    from bndra.models.degradation import Degradation as Degradation
    from bndra.templates.monitoring import monitoring_dbn as monitoring_dbn
    from bndra.templates.monitoring import with_fusion as with_fusion
    from bndra.templates.safety_function import safety_function_dbn as safety_function_dbn

__all__, __getattr__ = exports(
    Degradation="bndra.models.degradation",
    monitoring_dbn="bndra.templates.monitoring",
    with_fusion="bndra.templates.monitoring",
    safety_function_dbn="bndra.templates.safety_function",
)
