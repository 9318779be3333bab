"""Where the tiles of a result go."""

from abc import ABC, abstractmethod

from ibmi_cli.linalg import Array


class Destination(ABC):
    @abstractmethod
    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        """May be called from several threads or processes, and again for the same tile."""


class ArrayDestination(Destination):
    def __init__(self, array: Array) -> None:
        self.array = array

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        self.array[rows, columns] = tile
