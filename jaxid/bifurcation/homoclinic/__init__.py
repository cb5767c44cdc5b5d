"""Homoclinic orbits and saddle-nodes on a cycle: points in one parameter, and curves in two."""

from jaxid.bifurcation.homoclinic.curves import homoclinic_curves
from jaxid.bifurcation.homoclinic.points import homoclinic_points

__all__ = ["homoclinic_curves", "homoclinic_points"]
