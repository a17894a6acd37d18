"""The search of a study whose structure grows: `rooms` solves chains, `breeding` improves them."""

from .frame import NeedleSearch

__all__ = ["NeedleSearch"]
