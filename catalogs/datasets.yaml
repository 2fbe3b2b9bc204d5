# Named data sets. Each has a folder under EVGRID_DATA, and its paths are relative to that folder.
# The keys are described in docs/study.md.
datasets:
  spain:
    description: Daily precipitation at 114 observatories in Spain, 1920-2012.
    credit: © AEMET, Agencia Estatal de Meteorología. Elevation from SRTM (CGIAR-CSI); border from Natural Earth.
    source: >-
      AEMET's daily series are in the GitHub repository kikocorreoso/datos_aemet. Save them as a long
      table (station, date, precip_mm), with stations.csv, boundary.geojson and elevation.tif.
    folder: spain
    observations: {path: daily.csv.gz, stations: stations.csv, variable: precip_mm}
    grid: &terrain
      boundary: boundary.geojson
      covariates: {elevation: elevation.tif}

  monthly-precipitation-spain:
    description: Monthly precipitation at 114 observatories in Spain, 1920-2012.
    credit: © AEMET, Agencia Estatal de Meteorología. Elevation from SRTM (CGIAR-CSI); border from Natural Earth.
    source: >-
      AEMET's monthly series are in the GitHub repository kikocorreoso/datos_aemet. Save them as a long
      table (station, time, precip), with stations.csv. The border and elevation are those of `spain`.
    folder: monthly-precipitation-spain
    observations: {path: precip_monthly.csv.gz, stations: stations.csv, variable: precip, units: mm}
    grid:
      boundary: ../spain/boundary.geojson
      covariates: {elevation: ../spain/elevation.tif}

  monthly-precipitation-us-divisions:
    description: Monthly precipitation of the 344 climate divisions of the contiguous US, 1895-2022.
    credit: NOAA NCEI nClimDiv (Vose et al., 2014).
    source: >-
      The file climdiv-pcpndv of NOAA's nClimDiv. Save it as a wide table (time, then a column a
      division), with stations.csv.
    folder: monthly-precipitation-us-divisions
    observations: {path: precip_monthly_inches.csv.gz, stations: stations.csv, units: in}

  colorado:
    description: Daily precipitation at 64 gauges of the Colorado Front Range, April to October, 1990-2019.
    credit: NOAA NCEI GHCN-Daily, as compiled by Ben Youngman.
    source: >-
      The objects COprcp, COprcp_meta and COelev of the R package evgam. Save them as a long table
      (station, date, precip_mm), with stations.csv, boundary.geojson and elevation.tif.
    folder: colorado
    observations: {path: daily.csv.gz, stations: stations.csv}
    grid: *terrain

  germany:
    description: Daily precipitation at 53 stations in Germany, 1979-2008.
    credit: >-
      Deutscher Wetterdienst, through ECA&D and the COST action VALUE; for non-commercial research
      and education. Elevation from SRTM (CGIAR-CSI); border from Natural Earth.
    source: >-
      VALUE_53_ECAD_Germany_v1.zip in the GitHub repository SantanderMetGroup/VALUE. Save it as a wide
      table (date, then a column a station), with stations.csv, boundary.geojson and elevation.tif.
    folder: germany
    observations: {path: daily_wide.csv.gz, stations: stations.csv, units: mm}
    grid: *terrain

  swiss:
    description: June-August maxima of daily rain at 79 gauges in north-east Switzerland, 1962-2008.
    credit: MeteoSwiss, as compiled by Mathieu Ribatet. Border from Natural Earth.
    source: >-
      The objects rainfall and swissalt of the R package SpatialExtremes. Save them as a table
      (station, year, precip_mm), with stations.csv, boundary.geojson and elevation.tif.
    folder: swiss
    observations: {path: maxima.csv, stations: stations.csv}
    grid: *terrain

  us-northeast:
    description: Annual maxima of daily precipitation at 646 gauges in and around New England, 1960-2014.
    credit: >-
      NOAA Atlas 14, as compiled by Bopp, Shaby and Huser. Elevation from PRISM (Oregon State
      University); border from Natural Earth.
    source: >-
      mprecip.Rdata in the GitHub repository
      jasa-acs/A-Hierarchical-Max-Infinitely-Divisible-Spatial-Model-for-Extreme-Precipitation. Save it
      as a table (station, year, precip_in), with stations.csv, boundary.geojson and elevation.tif.
    folder: us-northeast
    observations: {path: maxima.csv, stations: stations.csv}
    grid: *terrain

  mexico-city-co:
    description: Hourly carbon monoxide at 41 stations in Mexico City, 2008-2024.
    credit: SIMAT, Secretaría del Medio Ambiente, Ciudad de México.
    source: >-
      SIMAT's yearly RAMA workbooks. Save them as a wide table (time, then a column a station), with
      stations.csv; or give a study the workbooks themselves as its `path`.
    folder: mexico-city-co
    observations: {path: co_hourly.csv.gz, stations: stations.csv, quantity: co, units: ppm, missing: -99}

  waves-ndbc-buoys:
    description: Hourly significant wave height and wind speed at buoys 42040, 44005 and 44014, 1978-2018.
    credit: NOAA National Data Buoy Center.
    source: >-
      NDBC's yearly standard meteorological files. Save a table for each buoy (time, wvht, wspd), with
      stations.csv; or give a study the yearly files themselves as its `path`.
    folder: waves-ndbc-buoys
    observations: {path: "4*.csv.gz", stations: stations.csv, variable: wvht, units: m, missing: 99}

  waves-era5-caribbean:
    description: Six-hourly wave height and mean period in six cells off Colombia, 2016-2025.
    credit: Contains modified Copernicus Climate Change Service information 2025 (ERA5; Hersbach et al., 2020).
    source: >-
      The variables swh and mwp of ERA5 on single levels, from the Copernicus Climate Data Store, for
      11.05 to 12.05 N and 74.1 to 73.1 W. Save them as era5_waves_6h.nc.
    folder: waves-era5-caribbean
    observations: {path: era5_waves_6h.nc, variable: swh}

  ghcn-daily:
    description: Daily precipitation at some 100,000 stations worldwide. A study gives `country` or `box`.
    credit: NOAA NCEI GHCN-Daily (Menne et al., 2012). Any border that is not the study's own is from Natural Earth.
    source: https://www.ncei.noaa.gov/products/land-based-station/global-historical-climatology-network-daily
    download: https://www.ncei.noaa.gov/pub/data/ghcn/daily
