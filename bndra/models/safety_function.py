from bndra.models.base import Spec


class SafetyFunction(Spec):
    pass
