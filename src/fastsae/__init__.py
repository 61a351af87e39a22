"""Small area estimation for official statistics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsae.data.errors import ConvergenceWarning, DataError, DataWarning
    from fastsae.data.totals import Totals
    from fastsae.models.fay_herriot import fay_herriot
    from fastsae.models.smoothing import smooth_variance
    from fastsae.release.grades import grade
    from fastsae.survey.design import Design
    from fastsae.survey.direct import direct
    from fastsae.survey.greg import greg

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
