"""A round coaxial line whose inner conductor and filling change in steps."""

from .device import CoaxialLine, CoaxialSection, SynthesizeCoaxial

__all__ = ["CoaxialLine", "CoaxialSection", "SynthesizeCoaxial"]
