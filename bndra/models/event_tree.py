from bndra.models.base import Spec


class EventTree(Spec):
    def uses(self) -> tuple[str, ...]:
        """The events, gates and other nodes that give the initiator and the barriers."""
        return ()
