"""Array responses and their derivatives: geometries, element patterns and fitted tables."""
