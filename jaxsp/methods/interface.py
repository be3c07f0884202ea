"""What the other folders use of this one, beside its public names. It is not for users."""

from jaxsp.methods.common._requirement import Requirement, requirements_in
from jaxsp.methods.default._choice import Plan, default_plan

__all__ = ["Plan", "Requirement", "default_plan", "requirements_in"]
