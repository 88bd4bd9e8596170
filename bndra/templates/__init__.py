"""Ready-made dynamic Bayesian networks."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.models.degradation import Degradation as Degradation
    from bndra.templates.monitoring.dbn import monitoring_dbn as monitoring_dbn
    from bndra.templates.monitoring.dbn import with_fusion as with_fusion
    from bndra.templates.safety.dbn import safety_function_dbn as safety_function_dbn
else:
    exports(
        __name__,
        Degradation="bndra.models.degradation",
        monitoring_dbn="bndra.templates.monitoring.dbn",
        with_fusion="bndra.templates.monitoring.dbn",
        safety_function_dbn="bndra.templates.safety.dbn",
    )
