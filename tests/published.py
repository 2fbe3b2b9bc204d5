"""Simulated rain in the layouts that agencies and makers of loggers publish.

Each function returns a file's text. `DAYS` and `HOURS` are the truth, in mm.
"""

import json

import numpy as np
import pandas as pd

_random = np.random.default_rng(5)


def _rain(times, wet_share):
    wet = np.repeat(_random.random(len(times) // 3) < wet_share, 3)
    return pd.Series(np.round(0.2 * np.ceil(_random.exponential(15, len(times))) * wet, 1), times)


DAYS = _rain(pd.date_range("2001-01-01", periods=720), 0.4)
HOURS = _rain(pd.date_range("2001-01-01 01:00", periods=1440, freq="h"), 0.1)


def _rows(rain, row):
    """`row` is given the time, the rain, and a temperature."""
    return "".join(
        row(time, mm, round(12 + 7 * np.sin(number / 5), 1)) + "\n"
        for number, (time, mm) in enumerate(rain.items())
    )


def environment_canada():
    header = (
        '"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time","Year","Month",'
        '"Day","Data Quality","Max Temp (°C)","Max Temp Flag","Total Rain (mm)","Total Rain Flag",'
        '"Total Snow (cm)","Total Snow Flag","Total Precip (mm)","Total Precip Flag"\n'
    )
    return header + _rows(
        DAYS,
        lambda t, mm, c: (
            f'"-75.72","45.38","SIMULATED","6109999","{t:%F}","{t:%Y}","{t:%m}","{t:%d}","",'
            f'"{c}","","{mm * (c > 7)}","","{mm * (c <= 7)}","","{mm}",""'
        ),
    )


def met_eireann():
    title = (
        "Station Name: SIMULATED\nStation Height: 71 M\nLatitude:53.428  ,Longitude: -6.241\n\n\n"
        "date:  -  Date and Time (utc)\nrain:  -  Precipitation Amount (mm)\t  \n"
        "temp:  -  Air Temperature (C)\nind:   -  Indicator\n\ndate,ind,rain,ind,temp,ind,wetb\n"
    )
    return title + _rows(HOURS, lambda t, mm, c: f"{t:%d-%b-%Y %H:%M},0,{mm},0,{c},0,{c}".lower())


def inmet():
    title = (
        "REGIAO:;CO\nUF:;DF\nESTACAO:;SIMULADA\nCODIGO (WMO):;A999\nLATITUDE:;-15,78944444\n"
        "LONGITUDE:;-47,92583332\nALTITUDE:;1160,96\nDATA DE FUNDACAO:;07/05/00\n"
        "Data;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);TEMPERATURA DO AR - BULBO SECO, HORARIA "
        "(°C);VENTO, VELOCIDADE HORARIA (m/s);\n"
    )
    return title + _rows(
        HOURS, lambda t, mm, c: f"{t:%Y/%m/%d;%H%M} UTC;{mm:g};{c};{c / 9:.1f};".replace(".", ",")
    )


def meteoswiss():
    header = "station_abbr;reference_timestamp;tre200h0;rre150h0\n"
    return header + _rows(HOURS, lambda t, mm, c: f"SIM;{t:%d.%m.%Y %H:%M};{c};{mm}")


def campbell_toa5():
    title = (
        '"TOA5","Simulated","CR1000","123","CR1000.Std.32","CPU:rain.CR1","4321","Hourly"\n'
        '"TIMESTAMP","RECORD","AirTC_Avg","Rain_mm_Tot"\n'
        '"TS","RN","Deg C","mm"\n"","","Avg","Tot"\n'
    )
    return title + _rows(HOURS, lambda t, mm, c: f'"{t}",{HOURS.index.get_loc(t)},{c},{mm}')


def hobo_tips():
    title = (
        '"Plot Title: Simulated"\n"#","Date Time, GMT+00:00","Temp, °C (LGR S/N: 1)",'
        '"Rain, mm (LGR S/N: 1)","Coupler Attached (LGR S/N: 1)"\n'
    )
    tips = [
        hour - pd.Timedelta(seconds=int(second))
        for hour, mm in HOURS.items()
        for second in sorted(_random.choice(np.arange(1, 3600), round(mm / 0.2), False))[::-1]
    ]
    times = [pd.Timestamp("2001-01-01"), *tips]
    return title + "".join(
        f"{n + 1},{t:%m/%d/%y %I:%M:%S %p},,{0.2 * n:.2f},\n" for n, t in enumerate(times)
    )


def midas_open():
    title = "Conventions,G,BADC-CSV,1\ntitle,G,uk-daily-rain-obs\nlocation,G,51.479,-0.449\n"
    title += "".join(f"long_name,column{n},Something,1\ntype,column{n},float\n" for n in range(60))
    title += (
        "long_name,prcp_amt,Precipitation amount,mm\ndata\nob_date,id,id_type,version_num,"
        "met_domain_name,ob_end_ctime,ob_day_cnt,src_id,rec_st_ind,prcp_amt,prcp_amt_q\n"
    )
    rows = _rows(DAYS, lambda t, mm, c: f"{t},247536,RAIN,1,WADRAIN,900,1,708,1001,{mm},6")
    return f"{title}{rows}end data\n"


def nasa_power():
    title = (
        "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Daily Data\n"
        "Location: Latitude  40.4   Longitude -3.7\nParameter(s): \n"
        "T2M             MERRA-2 Temperature at 2 Meters (C) \n"
        "PRECTOTCORR     MERRA-2 Precipitation Corrected (mm/day) \n-END HEADER-\n"
        "YEAR,DOY,T2M,PRECTOTCORR\n"
    )
    return title + _rows(DAYS, lambda t, mm, c: f"{t.year},{t.day_of_year},{c},{mm}")


def open_meteo():
    hourly = {"time": list(HOURS.index.strftime("%FT%H:%M")), "precipitation": HOURS.tolist()}
    units = {"time": "iso8601", "precipitation": "mm"}
    return json.dumps(
        {"latitude": 52.5, "longitude": 13.4, "hourly_units": units, "hourly": hourly}
    )


def knmi_hourly():
    title = (
        "# BRON: KNMI\n# T         : Temperatuur (in 0.1 graden Celsius)\n"
        "# RH        : Uursom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm)\n"
        "# STN,YYYYMMDD,   HH,    T,   RH\n"
    )

    def row(time, mm, celsius):
        start = time - pd.Timedelta("1h")
        tenths = round(10 * mm) or -int(celsius > 18.9)
        return f"  999,{start:%Y%m%d},{start.hour + 1:5},{round(10 * celsius):5},{tenths:5}"

    return title + _rows(HOURS, row)


def meteo_france_hourly():
    header = "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJHH;RR1;QRR1;T;QT\n"
    return header + _rows(
        HOURS, lambda t, mm, c: f"01999001;SIMULE;45.97;5.32;250;{t:%Y%m%d%H};{mm};1;{c};1"
    )


def imgw():
    wet = DAYS[DAYS > 0]
    return _rows(wet, lambda t, mm, c: f'249180010,"PRÓBA","{t:%Y}","{t:%m}","{t:%d}",{mm},"","W"')


def environment_agency():
    header = "measure,dateTime,date,value,completeness,quality,qcode\n"
    return header + _rows(
        DAYS, lambda t, mm, c: f"sim-rainfall-t-86400-mm,{t:%F}T09:00:00,{t:%F},{mm},Complete,Good,"
    )


def earth_engine():
    header = "system:index,precipitation,.geo\n"
    geometry = '"{""type"":""MultiPoint"",""coordinates"":[]}"'
    return header + _rows(DAYS, lambda t, mm, c: f"{t:%Y%m%d},{mm},{geometry}")


def unix_times():
    header = "dateTime,usUnits,interval,outTemp,rain\n"
    return header + _rows(HOURS, lambda t, mm, c: f"{t.timestamp():.0f},17,60,{c},{mm}")


def ehyd():
    title = "Messstelle:  ;Simuliert\nHZB-Nummer:  ;199999\nEinheit:  ;mm\nWerte:\n"
    return title + _rows(
        DAYS, lambda t, mm, c: f"{t:%d.%m.%Y} 07:00:00   ;" + f"{mm:8.1f}".replace(".", ",")
    )
