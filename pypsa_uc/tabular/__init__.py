"""From text files, sheets and DataFrames to checked tables. Nothing here imports PyPSA.

Each source becomes a `Grid` of raw cells, and `table.read_table` reads any grid by a schema.
"""
