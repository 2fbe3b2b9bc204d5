"""A QGIS style with the colours and classes of evgrid's own pictures."""

from pathlib import Path
from xml.etree import ElementTree

import xarray as xr

from evgrid.results.naming import Map
from evgrid.results.palette import amount_classes, amount_legend, legend_of, thinned
from evgrid.status import Status


def write_style(layers: xr.Dataset, band: Map, path: Path) -> None:
    """For the first band of a raster. QGIS applies it by itself if their names match."""
    layer = next(iter(band.bands(thinned(layers)).values())).load()
    root, add = ElementTree.Element("qgis", version="3.22.0"), ElementTree.SubElement
    renderer = add(add(root, "pipe"), "rasterrenderer", band="1", opacity="1", alphaBand="-1")
    if "flag_values" in layer.attrs:
        renderer.set("type", "paletted")
        palette = add(renderer, "colorPalette")
        for entry in legend_of(layer).itertuples():
            alpha = "0" if entry.lower == Status.OUTSIDE_BOUNDARY else "255"
            look = {"color": entry.colour, "alpha": alpha}
            add(palette, "paletteEntry", look, value=str(entry.lower), label=entry.label)
    else:
        edges, _ = amount_classes(layer)
        extent = {"classificationMin": f"{edges[0]:.7g}", "classificationMax": f"{edges[-1]:.7g}"}
        renderer.attrib |= {"type": "singlebandpseudocolor", **extent}
        shader = add(add(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE")
        units = "" if layer.units == "1" else f" {layer.units}"
        for entry in amount_legend(layer).itertuples():
            look = {"color": entry.colour, "alpha": "255"}
            add(shader, "item", look, value=f"{entry.upper:.7g}", label=entry.label + units)
    ElementTree.indent(root)
    path.write_text(ElementTree.tostring(root, "unicode") + "\n", encoding="utf-8")
