from bndra.models.base import Spec


class CommonCause(Spec):
    pass
