"""Dynamic risk assessment on Bayesian networks.

Names are imported when first used, so that a command pays only for what it needs.
"""

from typing import TYPE_CHECKING

from bndra import late
from bndra.version import VERSION

if TYPE_CHECKING:
    from bndra.errors import BndraError as BndraError
    from bndra.errors import BndraWarning as BndraWarning
    from bndra.facade import batch as batch
    from bndra.facade import build as build
    from bndra.facade import load as load
    from bndra.facade import save as save
    from bndra.fuzzy import pool_assessments as pool_assessments
    from bndra.models.event_tree import EventTree as EventTree
    from bndra.models.fault_tree import Event as Event
    from bndra.models.fault_tree import FaultTree as FaultTree
    from bndra.models.model import Model as Model
    from bndra.models.plans import Action as Action
    from bndra.models.safety_function import SafetyFunction as SafetyFunction
    from bndra.models.studies import Costs as Costs
    from bndra.models.studies import Scenario as Scenario
    from bndra.network.bridge import from_pgmpy as from_pgmpy
    from bndra.network.network import Network as Network
    from bndra.workers import Workers as Workers

__version__ = VERSION
__all__, __getattr__ = late.exports(
    Action="bndra.models.plans",
    BndraError="bndra.errors",
    BndraWarning="bndra.errors",
    Costs="bndra.models.studies",
    Event="bndra.models.fault_tree",
    EventTree="bndra.models.event_tree",
    FaultTree="bndra.models.fault_tree",
    Model="bndra.models.model",
    Network="bndra.network.network",
    SafetyFunction="bndra.models.safety_function",
    Scenario="bndra.models.studies",
    Workers="bndra.workers",
    batch="bndra.facade",
    build="bndra.facade",
    from_pgmpy="bndra.network.bridge",
    load="bndra.facade",
    save="bndra.facade",
    pool_assessments="bndra.fuzzy",
)

late.PROVIDERS.update(
    diagram="bndra.report.diagrams:diagram",
    intervene="bndra.converters.plans:intervene",
    mttf="bndra.inference.mttf:mttf",
    plot="bndra.report.plots:plot",
    query="bndra.inference.query:query",
    to_pgmpy="bndra.network.bridge:to_pgmpy",
    with_plan="bndra.converters.plans:with_plan",
)
