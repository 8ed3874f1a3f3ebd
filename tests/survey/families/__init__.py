"""The families of problems."""

from tests.survey.families import chains, equations, fields, networks
from tests.survey.families.family import Family

FAMILIES = [*equations.FAMILIES, *chains.FAMILIES, *fields.FAMILIES, *networks.FAMILIES]

__all__ = ["FAMILIES", "Family"]
