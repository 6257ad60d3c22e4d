"""The extended formulation by on-intervals, for types whose counts only relax their units.

`pool` lists some on-intervals, `on_intervals` gives each its rows, and `linking` ties their sums to
the counts. That is a restriction; with `residual_counts` for all other intervals, a relaxation.
`flows` chains the intervals of a unit where a rule spans several: units flow there, not power.
"""
