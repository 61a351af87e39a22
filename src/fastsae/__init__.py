"""Small area estimation for official statistics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsae.data.errors import ConvergenceWarning as ConvergenceWarning
    from fastsae.data.errors import DataError as DataError
    from fastsae.data.errors import DataWarning as DataWarning
    from fastsae.data.files.options import File as File
    from fastsae.data.totals import Totals as Totals
    from fastsae.models.fay_herriot import fay_herriot as fay_herriot
    from fastsae.models.nested_error import nested_error as nested_error
    from fastsae.models.rao_yu import rao_yu as rao_yu
    from fastsae.models.smoothing import smooth_variance as smooth_variance
    from fastsae.release.benchmark import benchmark as benchmark
    from fastsae.release.caps import cap as cap
    from fastsae.release.confidentiality.audit import audit as audit
    from fastsae.release.confidentiality.rules import DominanceRule as DominanceRule
    from fastsae.release.confidentiality.rules import PercentRule as PercentRule
    from fastsae.release.confidentiality.suppress import suppress as suppress
    from fastsae.release.grades import grade as grade
    from fastsae.simulation.study import study as study
    from fastsae.survey.composite import composite as composite
    from fastsae.survey.design import Design as Design
    from fastsae.survey.direct import direct as direct
    from fastsae.survey.greg import greg as greg
    from fastsae.survey.ipf import ipf as ipf
    from fastsae.survey.rake import rake as rake
    from fastsae.survey.ratio import ratio as ratio
    from fastsae.survey.regression_composite import regression_composite as regression_composite
    from fastsae.survey.spree import spree as spree
    from fastsae.survey.stratify import stratify as stratify
    from fastsae.workflows.run import run as run
    from fastsae.workflows.stored import read_run as read_run

__version__ = "0.1.0"

# Each name is imported when it is first used, so that a command pays only for what it runs.
_HOMES = {
    "ConvergenceWarning": "data.errors",
    "DataError": "data.errors",
    "DataWarning": "data.errors",
    "Design": "survey.design",
    "File": "data.files.options",
    "DominanceRule": "release.confidentiality.rules",
    "PercentRule": "release.confidentiality.rules",
    "Totals": "data.totals",
    "audit": "release.confidentiality.audit",
    "benchmark": "release.benchmark",
    "cap": "release.caps",
    "composite": "survey.composite",
    "direct": "survey.direct",
    "fay_herriot": "models.fay_herriot",
    "grade": "release.grades",
    "greg": "survey.greg",
    "ipf": "survey.ipf",
    "nested_error": "models.nested_error",
    "rake": "survey.rake",
    "rao_yu": "models.rao_yu",
    "ratio": "survey.ratio",
    "read_run": "workflows.stored",
    "regression_composite": "survey.regression_composite",
    "run": "workflows.run",
    "smooth_variance": "models.smoothing",
    "spree": "survey.spree",
    "stratify": "survey.stratify",
    "study": "simulation.study",
    "suppress": "release.confidentiality.suppress",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsae' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"fastsae.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
