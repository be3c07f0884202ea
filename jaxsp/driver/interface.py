"""What the other folders use of this one, beside its public names. It is not for users."""

from jaxsp.driver._progress import Bar

__all__ = ["Bar"]
