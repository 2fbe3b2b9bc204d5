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
