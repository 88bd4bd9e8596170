from bndra.models.base import Spec


class Degradation(Spec):
    pass
