"""Every rule rechecked from the numbers alone. Imports nothing from `model` or `solve`."""
