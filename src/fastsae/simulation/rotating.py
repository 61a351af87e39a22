"""The rotating design of a job with `time`, read from its register and sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Mask
from fastsae.data.errors import DataError
from fastsae.data.keys import code, number_rows
from fastsae.data.matching import match
from fastsae.data.options import names_of
from fastsae.data.table import Table
from fastsae.simulation.designs import (
    CURE,
    Drawn,
    describe_sizes,
    sample_sizes,
    stratified_sampling,
    warn_of_unsampled,
)
from fastsae.survey.design import Design, Sampling
from fastsae.survey.overlap import Links
from fastsae.survey.rotation import Rotation
from fastsae.workflows.study_section import Study


@dataclass(frozen=True, eq=False)
class Rotating:
    """What rotates is a spell: a unit's unbroken stay in one stratum. `row` (periods, spells) finds it in each frame.

    `unit` numbers each frame's rows by id, and `present` (periods + 2, units) says which exist when. Unless the samples
    are `linked`, the estimators are not told which units recur. `number` counts the periods, skipped ones too.
    """

    rotation: Rotation
    row: Codes
    unit: Sequence[Codes]
    present: Mask
    samplings: Sequence[Sampling]
    linked: bool
    number: Codes

    def draw(self, generator: np.random.Generator) -> list[Drawn]:
        each = zip(self.rotation.draw(generator), self.row, self.samplings, self.rotation.population, strict=True)
        return [Drawn(row[spells], sampling, population) for spells, row, sampling, population in each]

    def links(self, drawn: Sequence[Drawn], demography: bool) -> list[Links]:
        found = []
        for t, (each, units) in enumerate(zip(drawn, self.unit, strict=True)):
            unit = units[each.rows]
            born, dying = ~self.present[t, unit] & demography, ~self.present[t + 2, unit] & demography
            unit = unit if self.linked else unit + t * self.present.shape[1]
            found.append(Links(unit, unit, born, dying))
        return found

    @property
    def description(self) -> str:
        rotation = self.rotation
        sizes = describe_sizes(rotation.size[-1], rotation.population[-1])
        return f"stratified samples over {len(self.row):,} periods, with {rotation.rate:.1%} replaced in each: {sizes}"


def number_units(frames: Sequence[Table], id: str | None) -> list[Codes]:
    """A number for each row of each frame that follows its unit through time."""
    ends = np.cumsum([len(frame) for frame in frames])
    if id is None or len(frames) == 1:
        return np.split(np.arange(ends[-1]), ends[:-1])
    ids = Table.concatenate([frame.select([id]) for frame in frames])
    return np.split(number_rows([ids[id]], len(ids))[0], ends[:-1])


def read_rotating(
    frames: Sequence[Table],
    samples: Sequence[Table],
    unit: Sequence[Codes],
    at: Sequence[Codes],
    number: Codes,
    design: Design,
    settings: Study,
) -> Rotating:
    """Each sample's units are `at` these rows of its frame, or at -1 if it has no ids."""
    if design.psu:
        raise DataError("A study over time rotates single units, not PSUs. Remove `psu` from [sample], or `time`.")
    names, periods, units = names_of(design.stratum), len(frames), max(int(each.max()) for each in unit) + 1
    codes, strata = code(Table.concatenate([frame.select(names) for frame in frames]), names)
    stratum = np.split(codes, np.cumsum([len(frame) for frame in frames])[:-1])
    sampled = [match(sample, strata, frames[0].name, CURE) for sample in samples]
    observed = np.array([np.bincount(each, minlength=len(strata)) for each in sampled])
    size = sample_sizes(settings, strata, observed)
    warn_of_unsampled(size.max(axis=0), strata)

    where, spell = np.full((periods + 2, units), -1), np.zeros(units, np.intp)
    spells, spell_stratum = [], []
    birth: list[Codes] = []
    for t in range(periods):
        where[t + 1, unit[t]] = stratum[t]
        new = where[t, unit[t]] != stratum[t]
        spell[unit[t][new]] = sum(map(len, birth)) + np.arange(new.sum())
        spells.append(spell[unit[t]])
        spell_stratum.append(stratum[t][new])
        birth.append(np.full(new.sum(), t))
    row = np.full((periods, sum(map(len, birth))), -1)
    for t, each in enumerate(spells):
        row[t, each] = np.arange(len(each))
    born, present = np.concatenate(birth), where >= 0
    present[[0, -1]] = True

    linked, rate = all((each >= 0).any() for each in at), settings.rotation
    if rate is None:
        rate = _observed_rate(spells, at, row, stratum, observed) if linked else 1.0
    rotation = Rotation.of(np.concatenate(spell_stratum), born, born + (row >= 0).sum(axis=0), periods, size, rate)
    pairs = zip(rotation.size, rotation.population, strict=True)
    samplings = [stratified_sampling(*pair, design.stratum_size is not None) for pair in pairs]
    return Rotating(rotation, row, unit, present, samplings, linked, number)


def _observed_rate(
    spells: Sequence[Codes], at: Sequence[Codes], row: Codes, stratum: Sequence[Codes], size: Codes
) -> float:
    """The share of sampled units that live on and yet leave the sample, in strata with room to rotate."""
    left = stayed = 0
    for t in range(len(spells) - 1):
        rows = at[t][at[t] >= 0]
        roomy = 2 * size[t] <= np.bincount(stratum[t], minlength=size.shape[1])
        before = spells[t][rows[roomy[stratum[t][rows]]]]
        kept = np.isin(before[row[t + 1, before] >= 0], spells[t + 1][at[t + 1][at[t + 1] >= 0]])
        left, stayed = left + int((~kept).sum()), stayed + int(kept.sum())
    return left / max(left + stayed, 1)
