"""Every row, column and piece of state has a `Rule`, and every rule a check and a random draw."""

import ast
import re
from dataclasses import MISSING, fields

import linopy
import numpy as np
import pytest
from cases import ROOT, add_type, one_bus, study_of
from differential.random_networks import draw

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import find_twins
from pypsa_uc.model.core.rule import RULES, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.price_takers import taking_prices
from pypsa_uc.model.system.join import JOIN
from pypsa_uc.model.system.terminal_value import TERMINAL_VALUE
from pypsa_uc.solve.diagnosis.wording import WORDS
from pypsa_uc.study import columns
from pypsa_uc.study.state import State
from pypsa_uc.tabular.schema import SERIES

# It steers a rolling window, and is no part of the problem whose answer is verified.
OF_THE_PROBLEM = [rule for rule in RULES if rule not in (TERMINAL_VALUE, JOIN)]
FEATURE_OF = {
    "limit_min": "unit_limit",
    "reserve": "spinning_reserve",
    "atmosphere": "co2_atmosphere",
    "carry_level": "sequence",
    "close_storage": "cycles",
}


def sets(rule, attributes):
    return any(re.fullmatch(name, attr) for name in rule.inputs for attr in attributes)


def test_no_field_has_a_default():
    assert all(f.default is f.default_factory is MISSING for f in fields(Rule))


def test_rows_without_a_record_are_refused():
    builder = Builder(linopy.Model())
    with pytest.raises(LookupError, match="'unheard_of' have no Rule"):
        builder.constrain("unheard_of", Terms.constant(np.zeros((1, 1))), "<=", 1.0)


def test_every_added_column_sets_a_rule():
    assert [attr for attr in columns.ADDED if not any(sets(r, [attr]) for r in RULES)] == []


def test_a_new_column_states_its_format_version():
    """Without `since`, older releases would overlook it, and twins could differ in it."""
    released = """
        units_min units_max units_out min_up_hours min_down_hours ramp_up ramp_down units_on_before
        up_hours_before down_hours_before ramp_from_minimum start_up_fuel max_starts_per_day
        start_minutes shared_commitment
    """
    assert set(columns.ADDED) - set(columns.SINCE_3) == set(released.split())


def test_the_periods_of_a_case_can_give_every_added_series():
    assert set(columns.TIME_VARYING) <= {column.name for column in SERIES}


def test_units_that_share_a_rule_are_neither_grouped_nor_in_step(monkeypatch):
    """No column but the bounds on units online is `OF_ASSET` so far, so another stands in."""
    n = one_bus([50, 50])
    for name, minutes in zip("abcd", (5, 5, np.nan, np.nan), strict=True):
        add_type(n, name, 2, start_minutes=minutes, ramp_limit_start_up=0.5)
    study = study_of(n)
    assert find_twins(study).tolist() == [0, 0, 2, 2]
    monkeypatch.setattr(columns, "OF_ASSET", (*columns.OF_ASSET, "start_minutes"))
    assert find_twins(study).tolist() == [0, 1, 2, 2]
    assert taking_prices(study).alike.tolist() == [False, False, True, True]


def test_the_state_is_what_the_rules_need_at_a_seam():
    assert {name for rule in RULES for name in rule.state} == {f.name for f in fields(State)}


def test_every_rule_names_checks_that_the_verifier_makes():
    """The verifier shares no code, so its names are read from its source."""
    patterns = set()
    for path in (ROOT / "pypsa_uc/verification").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "rule":
                patterns |= set(re.findall(r"'(\w+)'", ast.unparse(node)))
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("check", "flag"):
                name = node.args[node.func.id == "flag"]
                if isinstance(name, ast.Constant | ast.JoinedStr):
                    parts = getattr(name, "values", [name])
                    texts = (p.value if isinstance(p, ast.Constant) else "[a-z]+" for p in parts)
                    patterns.add("".join(texts))
    made = re.compile("|".join(patterns))
    assert not made.fullmatch("unheard_of")
    assert [rule.rows for rule in OF_THE_PROBLEM if not rule.checks] == []
    assert [name for rule in RULES for name in rule.checks if not made.fullmatch(name)] == []


def test_every_elastic_row_has_its_words():
    elastic = [(rule, row) for rule in RULES for rows in rule.diagnosis.values() for row in rows]
    assert {row for _, row in elastic} == set(WORDS)
    assert [row for rule, row in elastic if row not in rule.rows] == []


def test_each_cause_has_one_title_and_one_rank():
    """The message lists findings by title, so a second cause of that title would hide the first."""
    causes = {cause for rule in RULES for cause in rule.diagnosis}
    assert len({c.title for c in causes}) == len({c.rank for c in causes}) == len(causes) > 15


def test_the_random_networks_draw_every_rule():
    """A rule shows by its attributes. One that a setting states shows by a feature's name."""
    drafts = [draw(seed) for seed in range(150)]
    drawn = {
        a for d in drafts for table in d.assets.values() for row in table.values() for a in row
    }
    assert set(columns.ADDED) - drawn == set()
    features = {feature for draft in drafts for feature in draft.features}
    by_setting = [rule.rows[0] for rule in OF_THE_PROBLEM if not sets(rule, drawn)]
    assert [row for row in by_setting if FEATURE_OF.get(row, row) not in features] == []
