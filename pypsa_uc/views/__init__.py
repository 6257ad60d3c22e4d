"""A result's dataset in; tables, plots, the report and the export out."""
