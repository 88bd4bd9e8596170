"""Dynamic risk assessment on Bayesian networks.

Names are imported when first used, so that a command pays only for what it needs.
"""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports
from bndra.support.version import VERSION

if TYPE_CHECKING:
    from bndra.errors import BndraError as BndraError
    from bndra.errors import BndraWarning as BndraWarning
    from bndra.facade import batch as batch
    from bndra.facade import build as build
    from bndra.facade import load as load
    from bndra.facade import save as save
    from bndra.inference.dbn_inference import DBNInference as DBNInference
    from bndra.models.event_tree import EventTree as EventTree
    from bndra.models.fault_tree import Event as Event
    from bndra.models.fault_tree import FaultTree as FaultTree
    from bndra.models.log import Log as Log
    from bndra.models.model import Model as Model
    from bndra.models.plans import Action as Action
    from bndra.models.safety_function import SafetyFunction as SafetyFunction
    from bndra.models.studies import Costs as Costs
    from bndra.models.studies import Scenario as Scenario
    from bndra.network.network import Network as Network
    from bndra.network.pgmpy_models import from_pgmpy as from_pgmpy
    from bndra.support.fuzzy import pool_assessments as pool_assessments
    from bndra.support.workers import Workers as Workers
else:
    exports(
        __name__,
        Action="bndra.models.plans",
        BndraError="bndra.errors",
        BndraWarning="bndra.errors",
        DBNInference="bndra.inference.dbn_inference",
        Costs="bndra.models.studies",
        Event="bndra.models.fault_tree",
        EventTree="bndra.models.event_tree",
        FaultTree="bndra.models.fault_tree",
        Log="bndra.models.log",
        Model="bndra.models.model",
        Network="bndra.network.network",
        SafetyFunction="bndra.models.safety_function",
        Scenario="bndra.models.studies",
        Workers="bndra.support.workers",
        batch="bndra.facade",
        build="bndra.facade",
        from_pgmpy="bndra.network.pgmpy_models",
        load="bndra.facade",
        save="bndra.facade",
        pool_assessments="bndra.support.fuzzy",
    )

__version__ = VERSION
