"""What `geodesic_spline` adds to a geodesic: a clock, a curve through the other times, spread and growth.

`strengths` imports no torch. docs/geodesic-spline.md has the equations.
"""
