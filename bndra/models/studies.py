from bndra.models.base import Spec


class Scenario(Spec):
    pass


class Costs(Spec):
    pass
