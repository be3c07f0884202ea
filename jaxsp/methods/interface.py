"""What the other folders use of this one, beside its public names. It is not for users."""

from jaxsp.methods.common._requirement import Requirement, requirements_in
from jaxsp.methods.default._choice import default_method

__all__ = ["Requirement", "default_method", "requirements_in"]
