"""`capacity`: how many units a net takes, without control and with each law."""

from mosaik_tcl.study.capacity.study import capacity

__all__ = ["capacity"]
