"""Studies that put many questions to a network."""

from typing import TYPE_CHECKING

from bndra.late import exports

if TYPE_CHECKING:
    from bndra.studies.explanation import most_probable_explanation as most_probable_explanation
    from bndra.studies.importance_measures import importance as importance
    from bndra.studies.minimal_cut_sets import cut_sets as cut_sets
    from bndra.studies.monitoring import condition as condition
    from bndra.studies.monitoring import history as history
    from bndra.studies.monitoring_online import Tracker as Tracker
    from bndra.studies.optimize_age import age_replacement as age_replacement
    from bndra.studies.optimize_search import optimize as optimize
    from bndra.studies.parameter_study import parameters as parameters
    from bndra.studies.sil_interval import longest_test_interval as longest_test_interval
    from bndra.studies.sil_study import sil as sil
    from bndra.studies.whatif_plans import whatif as whatif

__all__, __getattr__ = exports(
    age_replacement="bndra.studies.optimize_age",
    optimize="bndra.studies.optimize_search",
    whatif="bndra.studies.whatif_plans",
    Tracker="bndra.studies.monitoring_online",
    condition="bndra.studies.monitoring",
    history="bndra.studies.monitoring",
    longest_test_interval="bndra.studies.sil_interval",
    sil="bndra.studies.sil_study",
    parameters="bndra.studies.parameter_study",
    cut_sets="bndra.studies.minimal_cut_sets",
    importance="bndra.studies.importance_measures",
    most_probable_explanation="bndra.studies.explanation",
)
