"""A table's cells while its bands or classes are joined, two at a time."""

from dataclasses import dataclass

import numpy as np

from ratecraft.models.glm.terms import Axis, along


def _summed(cells: np.ndarray, position: int, kept: int, gone: int) -> np.ndarray:
    cells = np.moveaxis(cells, position, 0).copy()
    cells[kept] += cells[gone]
    return np.moveaxis(np.delete(cells, gone, axis=0), 0, position)


@dataclass(eq=False)
class Cells:
    """A table of one, two or three axes, without the entries for unseen levels.

    A loss is the change in effects, squared and weighted by their information. That is about the
    deviance by which the training rows would tell the changed table from this one.
    """

    axes: list[Axis]
    effects: np.ndarray
    volume: np.ndarray
    information: np.ndarray
    mass: np.ndarray
    """The weights of a joined entry's mean."""

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def axis(self, name: str) -> Axis:
        return self.axes[self.names.index(name)]

    @property
    def mean(self) -> float:
        return float(np.vdot(self.effects, self.information) / self.information.sum())

    def loss_of_dropping(self) -> float:
        return float(np.vdot((self.effects - self.mean) ** 2, self.information))

    def loss_of_joining(self, name: str, kept: np.ndarray, gone: np.ndarray) -> np.ndarray:
        """For each of these pairs of bands or classes (Ward's criterion)."""
        position = self.names.index(name)
        effects, variances = along(self.effects, position), 1 / along(self.information, position)
        losses = (effects[kept] - effects[gone]) ** 2 / (variances[kept] + variances[gone])
        return np.asarray(losses.sum(axis=1))

    def join(self, axis: Axis, kept: int, gone: int) -> None:
        """`axis` is the factor's side afterwards."""
        position = self.names.index(axis.name)
        weighted, self.mass, self.volume, self.information = (
            _summed(cells, position, kept, gone)
            for cells in (self.effects * self.mass, self.mass, self.volume, self.information)
        )
        self.effects, self.axes[position] = weighted / self.mass, axis
