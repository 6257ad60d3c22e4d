"""Text files, sheets and DataFrames in; checked tables out. Nothing here imports PyPSA.

Each source becomes a `Grid` of raw cells, and `table.read_table` reads any grid by a schema.
"""
