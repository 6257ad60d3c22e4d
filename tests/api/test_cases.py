"""The reference cases give their published or separately computed optima."""

import pandas as pd
import pytest
from cases import NETWORKS, add_type, exact, one_bus, online

import pypsa_uc as uc

FORMULATIONS = ("count", "carry_start", "per_unit")


def variant(name, types=None, **settings):
    """Give a bundled case with other settings, or other columns in its table of types."""
    tables = [
        pd.read_csv(NETWORKS / name / f"{table}.csv") for table in ("generator_types", "periods")
    ]
    return uc.build_network(tables[0].assign(**(types or {})), tables[1], **settings)


# The sources of these figures are in networks/README.md.
BASE = {
    "day": (lambda: uc.read_case(NETWORKS / "day"), 1_465_810),
    "day-no-reserve": (lambda: variant("day", reserve_margin=0.0), 1_446_990),
    "day-all-off": (lambda: variant("day", reserve_margin=0.0, cyclic=False), 1_463_180),
    "day-unit-limits": (
        lambda: variant("day", {"count": [10, 3, 8, 3], "units_min": [5, 0, 0, 1]}),
        1_491_375,
    ),
    "week": (lambda: uc.read_case(NETWORKS / "week"), 10_260_670),
    "week-by-day": (lambda: uc.read_case(NETWORKS / "week-by-day"), 10_807_360),
    "tariff": (lambda: uc.read_case(NETWORKS / "tariff"), 988_540),
    "tariff-five-on": (
        lambda: variant("tariff", {"units_on_before": 5}, reserve_margin=0.15, cyclic=False),
        1_002_540,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", BASE)
def test_base_cases_in_every_formulation(case):
    build, optimum = BASE[case]
    sizes = []
    for formulation in FORMULATIONS:
        result = exact(build(), formulation=formulation, prices=None)
        assert result.objective == pytest.approx(optimum, abs=1e-4)
        assert result.dataset["cost"].sum() == pytest.approx(optimum, abs=1e-4)
        sizes.append(result.dataset.attrs["whole_variables"])
    assert sizes[0] < sizes[1] < sizes[2]


@pytest.mark.parametrize(
    ("case", "formulation", "optimum"),
    [
        ("day-min-times", "count", 1_475_645),
        ("day-min-times", "carry_start", 1_475_645),
        ("weekday-weekend", "count", 9_584_910),
        *(("rotation", formulation, 55_100) for formulation in FORMULATIONS),
    ],
)
def test_cases_with_plant_rules(case, formulation, optimum):
    n = uc.read_case(NETWORKS / case)
    assert exact(n, formulation=formulation).objective == pytest.approx(optimum, abs=1e-4)
    assert n.statistics.opex().sum() == pytest.approx(optimum)


def test_the_published_schedule_of_the_day():
    result = uc.optimize(uc.read_case(NETWORKS / "day"))
    assert [online(result, f"type{k}") for k in (1, 2, 3, 4)] == [
        [3, 4, 4, 7, 3, 3, 3],
        [4, 4, 4, 4, 4, 4, 4],
        [2, 8, 8, 8, 8, 8, 4],
        [0, 3, 1, 3, 1, 3, 1],
    ]
    # 4 × 5,000 + 6 × 2,400 + 7 × 1,200
    assert result.dataset["start_cost"].sum() == 42_800
    starts = result.units.query("name == 'type4'").pivot(
        index="snapshot", columns="unit", values="on"
    )
    assert sorted((starts.astype(int).diff() > 0).sum()) == [2, 2, 3]


def test_a_week_counts_starts_per_pass_and_pypsa_counts_all():
    n = uc.read_case(NETWORKS / "week")
    result = uc.optimize(n)
    assert result.dataset["starts"].sel(name="type3").sum() == 6
    assert n.generators_t.start_up["type3"].sum() == 42


def test_a_down_time_does_not_hold_a_type_to_one_unit():
    n = add_type(one_bus([300] * 3, backup=1000), "gas", 4, min_down_time=2, up_time_before=1)
    assert exact(n).objective == 9_000
