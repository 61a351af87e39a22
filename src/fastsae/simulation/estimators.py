"""The `estimators` of `[study]`, as labelled variants of the job's `[model]`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import msgspec
from msgspec import structs

from fastsae.data.errors import DataError, listed, suggestion
from fastsae.data.options import check_choice
from fastsae.workflows.sections import warn_of_no_effect
from fastsae.workflows.study_section import Study

M = TypeVar("M", bound=msgspec.Struct)


def read_estimators(
    settings: Study, model: M, named: Mapping[str, Mapping[str, Any] | None], own: str, default: Sequence[str]
) -> tuple[dict[str, M | None], str | None]:
    """Each estimator's model by label, and the label of the job's own, whose name is `own`.

    `named` gives the settings that each name stands for, or None for the direct estimator, which has no model.
    """
    found: dict[str, M | None] = {}
    for entry in settings.estimators or dict.fromkeys([*default, own]):
        given = {"name": entry} if isinstance(entry, str) else dict(entry)
        name, label = given.pop("name", own), given.pop("label", None)
        check_choice("An estimator in [study]", name, named)
        label = " ".join([name, *(_worded(*pair) for pair in given.items())]) if label is None else str(label)
        if label in found:
            raise DataError(f"In [study], the estimator {label!r} is listed twice. Drop one, or give it a `label`.")
        if (preset := named[name]) is None and given:
            raise DataError(f"In [study], the estimator {name!r} takes no settings. Remove {listed(list(given))}.")
        found[label] = None if preset is None else _variant(model, {**preset, **given}, label)
    return found, next((label for label, each in found.items() if each == model), None)


def warn_of_idle(settings: Study, used: Sequence[str]) -> None:
    """Name the keys of `[study]` that this kind of job has no use for."""
    default, always = Study(), ("population", "sample_sizes", "estimators", *used)
    idle = [
        key for key in Study.__struct_fields__ if key not in always and getattr(settings, key) != getattr(default, key)
    ]
    warn_of_no_effect("study", idle, "this job")


def _worded(key: str, value: object) -> str:
    return value if isinstance(value, str) else f"{key}={value}"


def _variant(model: M, changes: Mapping[str, Any], label: str) -> M:
    known = structs.asdict(model)
    for key in changes:
        if key not in known:
            hint = suggestion(key, [*known, "label"]) or f" The keys are label, {', '.join(known)}."
            raise DataError(f"In [study], the estimator {label!r} has the unknown key {key!r}.{hint}")
    try:
        return msgspec.convert(known | dict(changes), type(model))
    except msgspec.ValidationError as error:
        raise DataError(f"In [study], the estimator {label!r}: {str(error).replace('$.', '')}.") from None
