import fastsae as fs
from fastsae.datasets import labour
from tests.helpers import assert_close
from tests.survey.count_twins import experiment


def test_population_and_design():
    world = experiment().labour
    people, sample = world.people, world.sample()
    assert (people.area.nunique(), people.group.nunique(), experiment().partial.sum()) == (13, 6, 4)
    assert set(sample.groupby("stratum").psu.nunique()) == {2, *range(4, 11)}
    assert (people.groupby("household")[["area", "psu"]].nunique() == 1).all(axis=None)
    assert world.census(psus=True)["count"].sum() == len(world.earlier) < len(people)
    margins = [world.counts("region"), world.counts("group")]
    assert_close(sample.weight, fs.rake(sample, margins, weight="design_weight", cycles=2))


def test_demo_runs_and_is_near_the_truth(tmp_path):
    estimates = fs.run(labour.write_demo(tmp_path)).estimates
    employed = estimates[estimates.measure == "employed"]
    assert len(estimates) == 13 * 5
    assert abs(employed.estimate.to_numpy() / experiment().truth[:, 0] - 1).mean() < 0.1
