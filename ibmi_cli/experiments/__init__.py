"""Config → cases → rows → table → figures → report.

`config` reads and checks a YAML file and expands it into cases. `runner` turns each case into a
row with `measure`, keeping finished rows in a `journal`. `results` saves them; `figures`, `tables`
and `report` read only what was saved. The paper's values (`paper`) are joined to finished rows.
"""
