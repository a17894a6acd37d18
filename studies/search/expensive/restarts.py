"""The global search of black boxes, begun from every earlier solve, with descents on the response."""

import numpy as np

from ....forward.core.spec import Floats
from ..auto.surrogate import Surrogate
from ..local.polish import BACKOFF
from .history import History
from .response import has_response
from .trust_region import TrustRegion


class Restarts(Surrogate):
    """`minima` are the places where local searches have been. The history ends it once the spec is met."""

    def __init__(self, history: History, minima: Floats, width: int) -> None:
        scalarisation = history.goals.programme.scalarisation
        super().__init__(history.evaluator, scalarisation, np.empty((0, history.space.size)), BACKOFF)
        self.history, self.minima, self.width = history, minima, width
        self._goals, self._taken = history.goals, 0
        self._take_stock()

    def _solve(self, cube: Floats) -> None:
        self.history.solve(cube)
        self._take_stock()

    def _take_stock(self) -> None:
        history = self.history
        if history.goals is not self._goals or not self._taken:
            self._goals, self._taken, self.programme = history.goals, 0, history.goals.programme
            self.cube, self.values, self.ranks = self.cube[:0], np.empty((0, self.programme.pieces.count)), []
        rows = [row for row in range(self._taken, len(history.cube)) if history.exact[row]]
        self._taken = len(history.cube)
        if rows:
            values = history.goals.pieces(
                history.cube[rows], np.array([history.samples[row] for row in rows])
            )
            self._add(history.cube[rows], values)

    def _local(self, centre: Floats, minima: Floats, stops: bool) -> Floats:
        row = self.history.row_of(centre)
        if row is None or not (self.ordered.all() and has_response(self.evaluator.problem)):
            return super()._local(centre, minima, stops)
        end = TrustRegion(self.history, row, self.width).run()
        self._take_stock()
        return self.history.cube[end]
