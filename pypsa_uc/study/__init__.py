"""Files, tables and settings in; a checked PyPSA network out."""
