"""Case folders, workbooks, pglib-uc files and PyPSA's own files in; a network out."""
