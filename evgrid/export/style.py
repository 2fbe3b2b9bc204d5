"""A QGIS style with the colours and classes of evgrid's own pictures."""

from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from evgrid.results.naming import Map
from evgrid.results.palette import amount_classes, flag_colour
from evgrid.results.plots import thinned
from evgrid.status import Status


def write_style(layers: xr.Dataset, band: Map, path: Path) -> None:
    """For the first band of a raster. QGIS applies it by itself if their names match."""
    layer = next(iter(band.bands(thinned(layers)).values())).load()
    root, add = ElementTree.Element("qgis", version="3.22.0"), ElementTree.SubElement
    renderer = add(add(root, "pipe"), "rasterrenderer", band="1", opacity="1", alphaBand="-1")
    if "flag_values" in layer.attrs:
        renderer.set("type", "paletted")
        palette = add(renderer, "colorPalette")
        for status in Status:
            alpha = "0" if status == Status.OUTSIDE_BOUNDARY else "255"
            look = {"color": to_hex(flag_colour(status)), "alpha": alpha}
            add(palette, "paletteEntry", look, value=str(status.value), label=status.name.lower())
    else:
        edges, colours = amount_classes(layer)
        extent = {"classificationMin": f"{edges[0]:.7g}", "classificationMax": f"{edges[-1]:.7g}"}
        renderer.attrib |= {"type": "singlebandpseudocolor", **extent}
        shader = add(add(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE")
        units = "" if layer.units == "1" else f" {layer.units}"
        inner = [f"{edge:.7g}" for edge in edges[1:-1]]
        labels = [f"up to {inner[0]}", *map(" – ".join, pairwise(inner))]
        labels.append(f"over {inner[-1]}")
        for top, label, colour in zip([*inner, str(np.inf)], labels, colours, strict=True):
            add(shader, "item", value=top, label=label + units, color=to_hex(colour), alpha="255")
    ElementTree.indent(root)
    path.write_text(ElementTree.tostring(root, "unicode") + "\n", encoding="utf-8")
