"""Fault trees to dynamic Bayesian networks."""


def dft_to_dbn(tree, *, method="exact", step=None, base=None, demanded=()):
    if tree.events or tree.gates:
        raise NotImplementedError
    return base.extended(model=tree, tops=tree.top)
