from bndra.models.base import Spec


class NetworkSection(Spec):
    pass
