"""Matrices and tables of points on disk.

read, write, points, rows   what the rest of ibmi calls
formats/                    the table of formats, and a module for each
text/                       numbers in lines of text, however people lay them out
columns, long/, entries     a matrix from typed columns; from a line for each entry; from places
sacc, coordinates/, identifiers   conventions that two formats share
source, contents            what a format's reader is given, and what it returns
tiles, packing, mapping, atomic   files by tiles; stored values; memory maps; safe writing
"""
