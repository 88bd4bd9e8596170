"""Hooks that turn data into parameter posteriors."""

from typing import TYPE_CHECKING

from bndra import late

if TYPE_CHECKING:
    from bndra.learning.dirichlet import uncertain_table as uncertain_table
    from bndra.learning.life import remaining_life as remaining_life
    from bndra.learning.rates import estimate_rates as estimate_rates
    from bndra.learning.section import learn as learn
    from bndra.learning.sequences import barrier_counts as barrier_counts
    from bndra.learning.state_models import StateModel as StateModel
    from bndra.learning.updating import fit_prior as fit_prior
    from bndra.models.learning import FailureCounts as FailureCounts
    from bndra.models.learning import ParticleFilter as ParticleFilter
    from bndra.models.learning import PseudoTests as PseudoTests
    from bndra.models.learning import SequenceCounts as SequenceCounts
    from bndra.models.learning import TableRecords as TableRecords

__all__, __getattr__ = late.exports(
    FailureCounts="bndra.models.learning",
    ParticleFilter="bndra.models.learning",
    PseudoTests="bndra.models.learning",
    SequenceCounts="bndra.models.learning",
    StateModel="bndra.learning.state_models",
    TableRecords="bndra.models.learning",
    barrier_counts="bndra.learning.sequences",
    estimate_rates="bndra.learning.rates",
    fit_prior="bndra.learning.updating",
    learn="bndra.learning.section",
    remaining_life="bndra.learning.life",
    uncertain_table="bndra.learning.dirichlet",
)
