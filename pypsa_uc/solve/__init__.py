"""Solves one study to a schedule for each unit, with a bound and prices. Begin at `driver`.

`compile` builds the MILP of counts. Up to three loops then nest: `intervals` tightens it where
ramps make counts inexact, `network` generates the grid's rows, and `search` solves what results.
`answer` disaggregates and prices the incumbent, and `verified_result` has the units checked.
"""
