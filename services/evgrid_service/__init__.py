"""The HTTP API and the map page, which `evgrid serve` starts.

It uses only the public API of `evgrid`. Its routes are public; its Python names are not.
"""
