"""What one request may ask. docs/service.md states the same figures."""

BODY_BYTES = 2_000_000
STUDY_BYTES = 64_000
POINTS = 10_000
VERTICES = 50_000
CROSSINGS = 5_000  # of edges, in all the polygons
EDGE_PAIRS = 2_000_000  # whose boxes overlap
LAYER_CELLS = 50_000_000
AREA_CELLS = 4_000_000
ZOOM = 22
WAITING_JOBS = 20
