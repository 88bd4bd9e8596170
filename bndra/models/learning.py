from bndra.models.base import Spec


class Learn(Spec):
    pass
