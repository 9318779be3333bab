"""Matrices and tables of points on disk: one module a family of formats."""
