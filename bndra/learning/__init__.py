"""Hooks that turn data into parameter posteriors."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.learning.barriers.dirichlet import uncertain_table as uncertain_table
    from bndra.learning.barriers.sequences import barrier_counts as barrier_counts
    from bndra.learning.degradation.remaining_life import remaining_life as remaining_life
    from bndra.learning.degradation.state_models import StateModel as StateModel
    from bndra.learning.lifetimes.estimation import estimate_lifetimes as estimate_lifetimes
    from bndra.learning.rates.estimation import estimate_rates as estimate_rates
    from bndra.learning.rates.updating import fit_prior as fit_prior
    from bndra.learning.section import learn as learn
    from bndra.models.learning import FailureCounts as FailureCounts
    from bndra.models.learning import Lifetimes as Lifetimes
    from bndra.models.learning import ParticleFilter as ParticleFilter
    from bndra.models.learning import PseudoTests as PseudoTests
    from bndra.models.learning import SequenceCounts as SequenceCounts
    from bndra.models.learning import TableRecords as TableRecords
else:
    exports(
        __name__,
        FailureCounts="bndra.models.learning",
        Lifetimes="bndra.models.learning",
        ParticleFilter="bndra.models.learning",
        PseudoTests="bndra.models.learning",
        SequenceCounts="bndra.models.learning",
        StateModel="bndra.learning.degradation.state_models",
        TableRecords="bndra.models.learning",
        barrier_counts="bndra.learning.barriers.sequences",
        estimate_lifetimes="bndra.learning.lifetimes.estimation",
        estimate_rates="bndra.learning.rates.estimation",
        fit_prior="bndra.learning.rates.updating",
        learn="bndra.learning.section",
        remaining_life="bndra.learning.degradation.remaining_life",
        uncertain_table="bndra.learning.barriers.dirichlet",
    )
