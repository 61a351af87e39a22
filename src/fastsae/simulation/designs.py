"""Sample designs for one period. A draw costs O(sample), whatever the size of the population."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae._core import replicates as kernel
from fastsae.data.arrays import Codes, Floats, allocated, divide, order_by, runs
from fastsae.data.errors import DataError, Naming, listed, suggestion, warn
from fastsae.data.keys import Keys, code
from fastsae.data.matching import as_text, match
from fastsae.data.options import names_of
from fastsae.data.table import Table
from fastsae.survey.design import Design, Sampling
from fastsae.survey.multistage import Multistage
from fastsae.workflows.study_section import Study

CURE = "Correct the codes, so that both tables have the same strata."


@dataclass(frozen=True, eq=False)
class Drawn:
    """The sampled `rows` of the frame, and their design. `population` is the PSUs in each stratum."""

    rows: Codes
    sampling: Sampling
    population: Codes
    psu_weight: Floats | None = None


def stratified_sampling(size: Codes, population: Codes, correction: bool | np.ndarray) -> Sampling:
    """The design of any stratified simple random sample listed by stratum, with or without the finite correction."""
    stratum = np.arange(len(size)).repeat(size)
    weight = divide(population, size)[stratum]
    return Sampling.of(weight, stratum, len(size), None, np.where(correction, population, np.inf))


@dataclass(frozen=True, eq=False)
class Stratified:
    """Simple random samples of `size` from the strata `order[starts[h]:starts[h + 1]]`."""

    order: Codes
    starts: Codes
    size: Codes
    sampling: Sampling

    @classmethod
    def of(cls, stratum: Codes, size: Codes, correction: bool | np.ndarray) -> "Stratified":
        """A stratum with no more units than its size is taken whole, and one of size zero not at all."""
        order, starts = order_by(stratum, len(size))
        size = np.minimum(size, np.diff(starts))
        return cls(order, starts, size, stratified_sampling(size, np.diff(starts), correction))

    def draw(self, generator: np.random.Generator) -> Drawn:
        chosen = np.empty(len(self.sampling.weight), np.intp)
        allocated(kernel.draw_stratified(self.order, self.starts, self.size, generator.random(len(chosen)), chosen))
        return Drawn(chosen, self.sampling, self.starts[1:] - self.starts[:-1])

    @property
    def description(self) -> str:
        return f"stratified simple random samples of {describe_sizes(self.size, np.diff(self.starts))}"


def describe_sizes(size: Codes, population: Codes) -> str:
    present = population > 0
    kinds = {"taken whole": present & (size >= population), "not sampled": present & (size == 0)}
    special = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in kinds.items() if mask.any())
    strata = f"{present.sum():,} {'strata' if present.sum() > 1 else 'stratum'}"
    return f"{size.sum():,} from {population.sum():,}, in {strata}" + (f" ({special})" if special else "")


@dataclass(frozen=True, eq=False)
class Clustered:
    """A stratified simple random sample of PSUs, each taken whole: the rows `order[starts[p]:starts[p + 1]]`."""

    psus: Stratified
    order: Codes
    starts: Codes

    def draw(self, generator: np.random.Generator) -> Drawn:
        drawn = self.psus.draw(generator)
        first, of_psus = self.starts[drawn.rows], drawn.sampling
        lengths = self.starts[drawn.rows + 1] - first
        psu, member = runs(lengths)
        sampling = replace(
            of_psus,
            weight=of_psus.weight[psu],
            stratum=of_psus.stratum[psu],
            order=np.arange(len(psu)),
            psu_starts=np.append(0, lengths.cumsum()),
        )
        return Drawn(self.order[first[psu] + member], sampling, drawn.population)

    @property
    def description(self) -> str:
        return f"whole PSUs, in {self.psus.description}"


@dataclass(frozen=True, eq=False)
class Staged:
    """PSUs in proportion to size, then households systematically, from the frame's `rows` in the sampled strata."""

    stages: Multistage
    rows: Codes
    population: Codes
    correction: bool

    def draw(self, generator: np.random.Generator) -> Drawn:
        drawn = self.stages.draw(generator)
        sampling = drawn.sampling
        if self.correction:
            psu = sampling.listed_psus()
            population = self.population.astype(np.float64)
            sampling = Sampling.of(sampling.weight, sampling.stratum, len(population), psu, population)
        return Drawn(self.rows[drawn.rows], sampling, self.population, drawn.psu_weight)

    @property
    def description(self) -> str:
        psus = describe_sizes(self.stages.sizes, self.population)
        return f"samples in stages: PSUs in proportion to size, {psus}, then systematically within each"


def sample_sizes(settings: Study, strata: Keys, observed: Codes) -> Codes:
    """The sample wanted in each stratum (the last axis): as observed, but for the strata that `sample_sizes` names."""
    size = observed.copy()
    if settings.sample_sizes:
        parts = [as_text(column) for column in strata.data.values()]
        joined = pc.binary_join_element_wise(*parts, pa.scalar("/", pa.large_string())) if parts else pa.array(["all"])
        position = {name: h for h, name in enumerate(joined.to_pylist())}
        for key, wanted in settings.sample_sizes.items():
            name = "/".join(map(str, key)) if isinstance(key, tuple) else str(key)
            if name not in position:
                hint = suggestion(name, position) or f" The strata are {listed(list(position), repr)}."
                raise DataError(f"In [study], sample_sizes names {name!r}, which is no stratum to draw from.{hint}")
            size[..., position[name]] = wanted
        if not size.any(axis=-1).all():
            raise DataError("In [study], sample_sizes leaves nothing to sample. Give some stratum a size above zero.")
    return size


def warn_of_unsampled(size: Codes, strata: Keys) -> None:
    if len(unsampled := np.flatnonzero(size == 0)):
        warn(
            f"The study samples nothing in stratum {listed(unsampled, strata.label)}, whose units still count in the "
            "true values. If that is not the design, give a size in sample_sizes."
        )


def read_design(
    frame: Table,
    sample: Table,
    design: Design,
    settings: Study,
    *,
    households: bool = False,
    measure: Floats | None = None,
) -> Stratified | Clustered | Staged:
    """The design that the sample shows. With `households`, it is in stages whatever the sample looks like.

    `measure` gives each row its PSU's measure of size, if that is not the PSU's number of rows.
    """
    names, correction = names_of(design.stratum), design.stratum_size is not None
    stratum, strata = code(frame, names)
    sampled = match(sample, strata, frame.name, CURE)
    units = np.bincount(sampled, minlength=len(strata))
    if not design.psu and not (households and settings.household):
        size = sample_sizes(settings, strata, units)
        warn_of_unsampled(size, strata)
        return Stratified.of(stratum, size, correction)

    psu_names = names_of(names + names_of(design.psu or settings.household))
    psu, psus = code(frame, psu_names)
    psu_stratum = np.zeros(len(psus), np.intp)
    psu_stratum[psu] = stratum
    sample_psu, sample_psus = code(sample, psu_names)
    first = np.zeros(len(sample_psus), np.intp)
    first[sample_psu] = sampled
    observed = np.bincount(first, minlength=len(strata))
    size = sample_sizes(settings, strata, observed)
    warn_of_unsampled(size, strata)
    if not design.psu or not households:
        taken = np.bincount(match(sample, psus, frame.name, "Correct the PSU codes."), minlength=len(psus))
        if not design.psu or ((taken == 0) | (taken == np.bincount(psu))).all():
            return Clustered(Stratified.of(psu_stratum, size, correction), *order_by(psu, len(psus)))

    kept, rows = size > 0, np.flatnonzero(size[stratum] > 0)
    population = np.bincount(psu_stratum)
    size = np.minimum(size, population)
    # A PSU gives as many units as in the sample, so the fraction follows the number of PSUs.
    fraction = divide(units, observed, len(sample) / observed.sum()) * size / np.bincount(stratum)
    part = frame if kept.all() else frame.take(rows)
    household = np.arange(len(rows))
    if households and settings.household:
        household = code(part, names_of([*psu_names, settings.household]))[0]
    psu = (kept[psu_stratum].cumsum() - 1)[psu[rows]]
    if measure is not None:
        measure = np.bincount(psu, measure[rows]) / np.bincount(psu)
    classes = [code(part, names_of(margin))[0] for margin in settings.rake] if households else []
    with Naming(frame.name, stratum=strata.take(np.flatnonzero(kept)).label):
        arguments = (kept.cumsum() - 1)[stratum[rows]], psu, household, size[kept], np.minimum(fraction[kept], 1)
        stages = Multistage.of(*arguments, measure=measure, classes=classes)
    return Staged(stages, rows, population[kept], correction)
