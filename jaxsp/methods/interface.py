"""What the other folders use of this one, beside its public names. It is not for users."""

from jaxsp.methods.common._requirement import Requirement, requirements_in
from jaxsp.methods.default._choice import MOST_STEPS, Plan, default_choice, default_method, name_of
from jaxsp.methods.default.interior_point._central_path import central_point
from jaxsp.methods.default.interior_point._interior_point import analysed
from jaxsp.methods.default.interior_point._structure import Obstacle, Structure, newton_steps

__all__ = [
    "MOST_STEPS",
    "Obstacle",
    "Plan",
    "Requirement",
    "Structure",
    "analysed",
    "central_point",
    "default_choice",
    "default_method",
    "name_of",
    "newton_steps",
    "requirements_in",
]
