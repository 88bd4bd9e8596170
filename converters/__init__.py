"""Trees to networks."""

from typing import TYPE_CHECKING

from bndra.support.lazy import exports

if TYPE_CHECKING:
    from bndra.converters.dft.lowering import dft_to_dbn as dft_to_dbn
    from bndra.converters.event_tree.lowering import event_tree_to_bn as event_tree_to_bn
else:
    exports(
        __name__,
        dft_to_dbn="bndra.converters.dft.lowering",
        event_tree_to_bn="bndra.converters.event_tree.lowering",
    )
