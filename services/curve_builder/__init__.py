"""curve-builder fits the curve and implied mortality. It keeps no state."""
