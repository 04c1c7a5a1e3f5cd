"""Array responses and their derivatives: geometries, element patterns and fitted tables."""

from pilotbeam._arrays.base import Array
from pilotbeam._arrays.geometry import Geometry
from pilotbeam._arrays.manifold import Manifold, transverse
from pilotbeam._arrays.region import Region, SineRegion

__all__ = ["Array", "Geometry", "Manifold", "Region", "SineRegion", "transverse"]
