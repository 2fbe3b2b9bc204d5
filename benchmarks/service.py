"""The service beside TiTiler on Spain's result, and then under 50 clients for a minute.

EVGRID_DATA=... python benchmarks/service.py
"""

import asyncio
import itertools
import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import aiohttp
import morecantile
import numpy as np
import psutil
from measure import run_study

import evgrid

ROUNDS, TILES, POINTS = 5, 200, 400
CLIENTS, SECONDS = 50, 60
TITILER = """
import sys, fastapi, uvicorn
from titiler.core.factory import TilerFactory
app = fastapi.FastAPI()
app.include_router(TilerFactory().router)
uvicorn.run(app, port=int(sys.argv[1]), access_log=False)
"""
# Settings that TiTiler's own deployment uses.
TUNED = ("env", "GDAL_DISABLE_READDIR_ON_OPEN=EMPTY_DIR", "GDAL_CACHEMAX=200", "VSI_CACHE=TRUE")


@contextmanager
def server(*command):
    """The port is its last argument."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = psutil.Popen([*map(str, command), str(port)], stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}", process
    finally:
        process.terminate()
        process.wait()


def places(result, count, seed):
    """On land, where there is most to read and to draw."""
    rows, columns = np.nonzero(result.grid["scale"].notnull().to_numpy())
    chosen = np.random.default_rng(seed).integers(len(rows), size=count)
    lon, lat = result.grid["x"].to_numpy(), result.grid["y"].to_numpy()
    return list(zip(lon[columns[chosen]], lat[rows[chosen]], strict=True))


def tiles(result, count, seed):
    scheme = morecantile.tms.get("WebMercatorQuad")
    zooms = itertools.cycle(range(4, 11))
    found = (scheme.tile(*place, next(zooms)) for place in places(result, count, seed))
    return [f"{tile.z}/{tile.x}/{tile.y}.png" for tile in found]


async def mean_ms(session, urls):
    began = time.perf_counter()
    for url in urls:
        async with session.get(url, raise_for_status=True) as response:
            await response.read()
    return 1000 * (time.perf_counter() - began) / len(urls)


async def compare(session, result, ours, theirs):
    file = {"url": result.path / "geotiff/return_level_100y.tif"}
    drawn = urlencode(file | {"bidx": 1, "rescale": "60,300", "colormap_name": "viridis"})

    def tile_urls(seed):
        names = tiles(result, TILES, seed)
        own = [f"{ours}/tiles/return_level/{name}?return_period=100" for name in names]
        return own, [f"{theirs}/tiles/WebMercatorQuad/{name}?{drawn}" for name in names]

    def point_urls(seed):
        points = places(result, POINTS, seed)
        own = [f"{ours}/point?lon={lon}&lat={lat}" for lon, lat in points]
        return own, [f"{theirs}/point/{lon},{lat}?{urlencode(file)}" for lon, lat in points]

    for label, urls in (("Tiles", tile_urls), ("Points", point_urls)):
        times = np.array([[await mean_ms(session, u) for u in urls(i)] for i in range(ROUNDS)])
        (own, peer), ratios = times.mean(axis=0), times[:, 1] / times[:, 0]
        print(
            f"{label}: evgrid {own:.1f} ms, TiTiler {peer:.1f} ms; {peer / own:.1f} times as fast "
            f"(by round, the first from cold: {', '.join(f'{ratio:.1f}' for ratio in ratios)})"
        )


async def load(session, result, ours, process):
    layers = [f"tiles/{name}" for name in (*result.layers["layer"].unique(), "caution")]
    random, points = np.random.default_rng(0), places(result, 20_000, 99)
    urls = [f"{random.choice(layers)}/{name}" for name in tiles(result, 10_000, 99)]
    urls += [f"point?lon={lon}&lat={lat}" for lon, lat in points[:9000]]
    urls += [f"point?lon={lon}&lat={lat}&value=150" for lon, lat in points[9000:9500]]
    urls += ["stations?brief=true", "files/geotiff/status.tif", "statistics"] * 100
    waiting, times, errors = itertools.cycle(random.permutation(urls).tolist()), [], []
    square = {"type": "Polygon", "coordinates": [[[-4, 40], [-3, 40], [-3, 41], [-4, 40]]]}
    end = time.monotonic() + SECONDS

    async def client():
        while (began := time.monotonic()) < end:
            body = json.dumps(square) if (url := next(waiting)) == "statistics" else None
            try:
                method, headers = "POST" if body else "GET", {"Content-Type": "application/json"}
                async with session.request(
                    method, f"{ours}/{url}", data=body, headers=headers
                ) as r:
                    r.raise_for_status()
                    await r.read()
                times.append(time.monotonic() - began)
            except (aiohttp.ClientError, TimeoutError) as error:
                errors.append(error)

    async def watch():
        sizes = []
        for _ in range(6):
            await asyncio.sleep(SECONDS / 6)
            sizes.append(f"{process.memory_info().rss / 1e6:.0f}")
        return sizes

    sizes, *_ = await asyncio.gather(watch(), *(client() for _ in range(CLIENTS)))
    median, slow = 1000 * np.quantile(times, [0.5, 0.99])
    print(
        f"{CLIENTS} clients, {SECONDS} s: {len(times):,} answers, {len(errors)} errors; median "
        f"{median:.0f} ms, 99th percentile {slow:.0f} ms; MB every 10 s: {', '.join(sizes)}"
    )


async def main(folder):
    run_study(folder, "spain")
    result = evgrid.open_result(folder / "out")
    with (
        server(sys.executable, "-m", "evgrid", "serve", result.path, "--port") as (ours, process),
        server(*TUNED, sys.executable, "-c", TITILER) as (theirs, _),
    ):
        async with aiohttp.ClientSession() as session:
            await mean_ms(session, [f"{ours}/health", f"{theirs}/openapi.json"])
            await compare(session, result, f"{ours}/maps/spain", theirs)
            await load(session, result, f"{ours}/maps/spain", process)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(main(Path(name)))
