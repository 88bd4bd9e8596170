"""Degradation models from data: features of raw signals, and a hidden Markov model of them."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.learning.degradation.features import extract_features as extract_features
    from bndra.learning.degradation.features import signal_features as signal_features
    from bndra.learning.degradation.fitting import fit as fit
else:
    exports(
        __name__,
        extract_features="bndra.learning.degradation.features",
        fit="bndra.learning.degradation.fitting",
        signal_features="bndra.learning.degradation.features",
    )
