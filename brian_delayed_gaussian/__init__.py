"""Delayed continuous coupling between Brian2 groups, on numpy, Cython and C++ standalone."""

from brian_delayed_gaussian.coupling import DelayedCoupling

__all__ = ["DelayedCoupling"]
