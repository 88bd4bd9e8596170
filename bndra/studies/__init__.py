"""Studies that put many questions to a network."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.studies.diagnosis.cut_sets import cut_sets as cut_sets
    from bndra.studies.diagnosis.explanation import most_probable_explanation as most_probable_explanation
    from bndra.studies.diagnosis.importance import importance as importance
    from bndra.studies.maintenance.age_replacement import age_replacement as age_replacement
    from bndra.studies.maintenance.availability import availability as availability
    from bndra.studies.maintenance.search import optimize as optimize
    from bndra.studies.maintenance.whatif import whatif as whatif
    from bndra.studies.monitoring.condition import condition as condition
    from bndra.studies.monitoring.condition import history as history
    from bndra.studies.monitoring.fleet import fleet as fleet
    from bndra.studies.monitoring.online import Tracker as Tracker
    from bndra.studies.parameter_study import parameters as parameters
    from bndra.studies.risk.horizon import average_risk as average_risk
    from bndra.studies.risk.lopa import lopa as lopa
    from bndra.studies.risk.outage import outage as outage
    from bndra.studies.risk.outcomes import risk as risk
    from bndra.studies.safety.interval import longest_test_interval as longest_test_interval
    from bndra.studies.safety.study import sil as sil
else:
    exports(
        __name__,
        lopa="bndra.studies.risk.lopa",
        average_risk="bndra.studies.risk.horizon",
        outage="bndra.studies.risk.outage",
        risk="bndra.studies.risk.outcomes",
        age_replacement="bndra.studies.maintenance.age_replacement",
        availability="bndra.studies.maintenance.availability",
        optimize="bndra.studies.maintenance.search",
        whatif="bndra.studies.maintenance.whatif",
        Tracker="bndra.studies.monitoring.online",
        condition="bndra.studies.monitoring.condition",
        fleet="bndra.studies.monitoring.fleet",
        history="bndra.studies.monitoring.condition",
        longest_test_interval="bndra.studies.safety.interval",
        sil="bndra.studies.safety.study",
        parameters="bndra.studies.parameter_study",
        cut_sets="bndra.studies.diagnosis.cut_sets",
        importance="bndra.studies.diagnosis.importance",
        most_probable_explanation="bndra.studies.diagnosis.explanation",
    )
