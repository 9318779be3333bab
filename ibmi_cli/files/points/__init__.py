"""Chosen columns of a table of points, from delimited text or a workbook as it comes.

`layout` finds the header and the data among the first lines, and `reading` takes the rows and makes
numbers or `dates` of them. `doubts` accounts for each line that was left out or may be no point,
and `codes` finds the numbers that may stand for "missing".
"""

from ibmi_cli.files.points.layout import fold
from ibmi_cli.files.points.reading import Points, read_points

__all__ = ["Points", "fold", "read_points"]
