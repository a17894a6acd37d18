"""Places annotations on a sheet one by one, so that no line crosses a text and no text covers another.

The placement is greedy: each annotation takes its first candidate position that is clear of the earlier ones.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ....forward.core.spec import Floats
from .primitives import Annotation, Segment
from .redrawing import redrawn

# The clear margin around each text, in text heights.
_CLEARANCE = 0.12


def _rows(items: Iterable[object]) -> Floats:
    """Segments or boxes as an array with the rows (x0, y0, x1, y1)."""
    return np.array(list(items), dtype=float).reshape(-1, 4)


def _crosses(segments: Floats, boxes: Floats) -> bool:
    """Whether any segment enters any box, by the separating axis test on x, y and the segment's normal."""
    (start, end), (low, high) = (np.split(rows, 2, axis=-1) for rows in (segments[:, None], boxes[None]))
    half_segment, half_box = (end - start) / 2, (high - low) / 2
    offset = (start + end - low - high) / 2
    is_near = (np.abs(offset) < half_box + np.abs(half_segment)).all(axis=-1)
    moment = offset[..., 0] * half_segment[..., 1] - offset[..., 1] * half_segment[..., 0]
    return bool(
        (is_near & (np.abs(moment) <= (half_box * np.abs(half_segment[..., ::-1])).sum(axis=-1))).any()
    )


def _overlap(first: Floats, second: Floats) -> bool:
    """Whether any box of the first array overlaps any of the second."""
    return bool(
        ((first[:, None, :2] < second[:, 2:]) & (second[:, :2] < first[:, None, 2:])).all(axis=-1).any()
    )


class Placer:
    """The annotations placed so far, and the space that they take.

    `height` is the text height, and `edges` are the lines of the part itself.
    """

    def __init__(self, height: float, edges: Iterable[Segment]) -> None:
        self.height = height
        self.annotations: list[Annotation] = []
        self._segments, self._boxes, self._strips = _rows(edges), _rows(()), _rows(())

    def place(self, candidates: Iterable[Annotation], reserved: Sequence[Segment] = ()) -> bool:
        """Add the first candidate that is clear, and return whether there was one.

        Its texts must also avoid the `reserved` lines, which later annotations may need.
        """
        segments = np.vstack([self._segments, _rows(reserved)])
        margin = _CLEARANCE * self.height * np.array([-1, -1, 1, 1])
        for annotation in candidates:
            boxes = _rows(text.bounds for text in annotation.texts) + margin
            if _overlap(boxes, self._boxes) or _crosses(segments, boxes):
                continue
            own = _rows(
                [
                    *annotation.lines,
                    *((solid[k - 1], solid[k]) for solid in annotation.solids for k in range(3)),
                ]
            )
            strips = self._strip_of(annotation)
            if _crosses(own, np.vstack([self._boxes, boxes])) or _overlap(strips, self._strips):
                continue
            if annotation.measured:
                # The dimension must also be clear as CAD redraws it. The two forms are never seen together.
                _, line, moved = redrawn(annotation)
                if _overlap(_rows(moved), self._boxes) or _crosses(segments, _rows(moved)):
                    continue
                if _crosses(_rows([line]), self._boxes):
                    continue
                own, boxes = np.vstack([own, _rows([line])]), np.vstack([boxes, _rows(moved)])
            self._segments, self._boxes = np.vstack([self._segments, own]), np.vstack([self._boxes, boxes])
            self._strips = np.vstack([self._strips, strips])
            self.annotations.append(annotation)
            return True
        return False

    def _strip_of(self, annotation: Annotation) -> Floats:
        """The strip along a linear dimension's line. Another such strip may touch it, but not overlap it."""
        if not annotation.measured or annotation.measured.extent.kind not in ("x", "y"):
            return _rows(())
        ends = np.array(annotation.lines[0])
        padding = self.height * np.array([-1e-3, 0.3])[:: 1 if annotation.measured.extent.kind == "x" else -1]
        return _rows([[*(ends.min(axis=0) - padding), *(ends.max(axis=0) + padding)]])
