"""What stands on a sheet so far, so that no line crosses a text and no text covers another."""

from collections.abc import Iterable, Sequence

import numpy as np

from ....forward.core.spec import Floats
from .strokes import Mark, Segment

# Around each text, in heights of a capital.
_CLEARANCE = 0.12


def _rows(items: Iterable[object]) -> Floats:
    return np.array(list(items), dtype=float).reshape(-1, 4)


def crosses(segments: Floats, boxes: Floats) -> bool:
    """Whether any segment (x0, y0, x1, y1) enters any box: none of three axes separates the two."""
    (start, end), (low, high) = (np.split(rows, 2, axis=-1) for rows in (segments[:, None], boxes[None]))
    reach, half = (end - start) / 2, (high - low) / 2
    apart = (start + end - low - high) / 2
    is_near = (np.abs(apart) < half + np.abs(reach)).all(axis=-1)
    moment = apart[..., 0] * reach[..., 1] - apart[..., 1] * reach[..., 0]
    return bool((is_near & (np.abs(moment) <= (half * np.abs(reach[..., ::-1])).sum(axis=-1))).any())


def _overlap(first: Floats, second: Floats) -> bool:
    return bool(
        ((first[:, None, :2] < second[:, 2:]) & (second[:, :2] < first[:, None, 2:])).all(axis=-1).any()
    )


class Board:
    """`height` is that of a capital; `edges` are the part's own lines."""

    def __init__(self, height: float, edges: Iterable[Segment]) -> None:
        self.height = height
        self.marks: list[Mark] = []
        self._segments, self._boxes, self._lanes = _rows(edges), _rows(()), _rows(())

    def place(self, candidates: Iterable[Mark], reserved: Sequence[Segment] = ()) -> bool:
        """Add the first candidate that is clear, also of the lines that are `reserved` for later ones."""
        segments = np.vstack([self._segments, _rows(reserved)])
        for mark in candidates:
            boxes = _rows(text.bounds for text in mark.texts) + _CLEARANCE * self.height * np.array(
                [-1, -1, 1, 1]
            )
            if _overlap(boxes, self._boxes) or crosses(segments, boxes):
                continue
            own = _rows([*mark.lines, *((solid[k - 1], solid[k]) for solid in mark.solids for k in range(3))])
            lanes = self._lane(mark)
            if crosses(own, np.vstack([self._boxes, boxes])) or _overlap(lanes, self._lanes):
                continue
            self._segments, self._boxes = np.vstack([self._segments, own]), np.vstack([self._boxes, boxes])
            self._lanes = np.vstack([self._lanes, lanes])
            self.marks.append(mark)
            return True
        return False

    def _lane(self, mark: Mark) -> Floats:
        """The strip along a dimension line. Another such line may meet its end, but not enter it."""
        if not mark.measured or mark.measured.span.kind not in ("x", "y"):
            return _rows(())
        ends = np.array(mark.lines[0])
        room = self.height * np.array([-1e-3, 0.3])[:: 1 if mark.measured.span.kind == "x" else -1]
        return _rows([[*(ends.min(axis=0) - room), *(ends.max(axis=0) + room)]])
