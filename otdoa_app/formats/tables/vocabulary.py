"""The titles that each column goes by, and the units that a title may state.

A *role* is our own name for a column. Its titles come in ranks, which "|" separates: a title counts
only when the table has none of an earlier rank. Case, accents and punctuation do not matter.
"""
# ruff: noqa: E501, RUF001 (other alphabets, whose letters may be twice as wide)

import re
from collections.abc import Mapping

#: Titles of coordinates on a map grid. "x" and "y" may be those, or degrees.
NORTHINGS = "northing northings utmnorthing utmn utmy hochwert nordwert norte north nord"
EASTINGS = "easting eastings utmeasting utme utmx rechtswert ostwert este east ost"
#: What is taken for a CRS wherever it stands. GCJ-02 and BD-09 are China's deliberately shifted
#: systems, which have no public transformation, so they end in a refusal.
CRS_NAME = re.compile(
    r"(?<![a-z])(epsg[\s:_-]*\d{4,5}|wgs[\s_-]?(84|72)|ed[\s_-]?(50|1950)|nad[\s_-]?(27|83)"
    r"|agd[\s_-]?(66|84)|gda[\s_-]?(94|2020)|osgb[\s_-]?(19)?36|etrs[\s_-]?89|sad[\s_-]?69|dhdn"
    r"|psad[\s_-]?56|nzgd[\s_-]?(49|2000)|sk[\s_-]?42|gcj[\s_-]?02|bd[\s_-]?09|cgcs[\s_-]?2000"
    r"|lambert[\s_-]?(93|72)|lv[\s_-]?(95|03))(?!\d)",
    re.IGNORECASE,
)

TITLES = {
    # Cell lists and observation tables share these.
    "pci": "pci npci pcid physcellid phycellid physicalcellid physicalcellidentity"
    " physicalcellidentifier physicallayercellid physicallayercellidentity ncellid nidncell"
    " physcellidnb nbpci nbiotpci 物理小区标识 物理小区id 物理小区识别码 物理小区号 小区pci"
    " 物理セルid 물리셀id физическийидентификаторсоты физическийid physikalischezellid"
    " identifiantphysique idfisico identificadorfisico"
    " | ltepci pcilte cellpci pciid pscpci pcipsc bsicpscpci pcipscbsic servingpci | psc",
    "lat": "lat latitude latitud latitudine breite breitengrad geografischebreite"
    " geographischebreite geogrbreite breedtegraad breddegrad leveysaste szerokość szerokośćgeograficzna"
    " szergeogr zeměpisnášířka szélesség enlem lintang vĩđộ широта πλάτος γεωγραφικόπλάτος 纬度 緯度"
    " 위도 خطالعرض ละติจูด antennalat antennalatitude celllat celllatitude sectorlatitude"
    " | sitelat sitelatitude gpslat gpslatitude latuke 小区纬度 基站纬度"
    f" 天线纬度 站点纬度 北緯 北纬 | {NORTHINGS} | y ycoord ycoordinate coordy coordenaday ykoordinate pointy | n",
    "lon": "lon long lng longitude longitud longitudine länge laenge längengrad laengengrad"
    " geografischelänge geographischelänge geogrlänge lengtegraad lengdegrad længdegrad pituusaste długość"
    " długośćgeograficzna dlgeogr zeměpisnádélka hosszúság boylam bujur kinhđộ долгота довгота μήκος"
    " γεωγραφικόμήκος 经度 經度 経度 경도 خطالطول ลองจิจูด antennalon antennalongitude celllon"
    " celllongitude sectorlongitude | sitelon sitelong sitelongitude gpslon gpslongitude"
    " longuke 小区经度 基站经度 天线经度 站点经度 東経 东经"
    f" | {EASTINGS} | x xcoord xcoordinate coordx coordenadax xkoordinate pointx | e",
    "lat_lon": "latlon latlong latlng latitudelongitude lonlat longlat lnglat longitudelatitude wkt"
    " | coordinates coords koordinaten"
    " coordonnées coordenadas coordinate координаты geometry geom",
    "lat_minutes": "latmin latminutes latitudemin latitudeminutes",
    "lat_seconds": "latsec latseconds latitudesec latitudeseconds",
    "lon_minutes": "lonmin longmin lonminutes longminutes longitudemin longitudeminutes",
    "lon_seconds": "lonsec longsec lonseconds longseconds longitudesec longitudeseconds",
    "hemisphere": "hemisphere hemi hemisferio emisfero halbkugel полушарие ns ew northsouth eastwest"
    + "".join(
        f" {axis}{word}"
        for axis in ("lat", "latitude", "lon", "long", "lng", "longitude")
        for word in ("hemisphere", "hemi", "hem", "ref", "dir", "direction", "ns", "ew")
    ),
    "crs": "crs srs srid epsg epsgcode coordinatesystem coordinatereferencesystem coordsys"
    " projection koordinatensystem systèmedecoordonnées sistemadecoordenadas системакоординат"
    " 坐标系 座標系 좌표계 datum geodatum geodeticdatum mapdatum horizontaldatum"
    " bezugssystem referencesystem 測地系",
    "zone": "utmzone zoneutm zonautm gridzone mgazone huso fuso fuseau | zone zona",
    "earfcn": "earfcn dlearfcn earfcndl 频点 频点号 下行频点 | arfcn | ch channel kanal canal канал",
    "system": "system rat radio technology tech radiotype networktech nettype networktype"
    " technologie tecnologia technik технология стандарт 制式 网络制式 网络类型 | standard",
    "band": "band bande banda pasmo диапазон 频段",
    "plmn": "plmn plmnid mccmnc | operator",
    "plmns": "plmns",
    "mcc": "mcc",
    "mnc": "mnc | net",
    "enb": "enb enbid enodeb enodebid 基站id 基站号 | node | rnc",
    "cell_id": "eci ecellid ecid cellidentity | cellid | ci cid",
    # Cell lists.
    "height_m": "height antennaheight antheight antennenhöhe antennenhoehe hauteurantenne"
    " hauteurdantenne alturaantena alturadeantena alturadaantena altezzaantenna antennehoogte"
    " wysokośćanteny antenyüksekliği высотаподвеса высотаантенны 天线挂高 挂高 天线高度 天線高度"
    " アンテナ高 안테나높이 | heightagl agl antennaheightagl heightaboveground mastheight towerheight"
    " siteheight höhe hoehe hauteur altura altezza hoogte wysokość yükseklik высота 站高 高さ 높이",
    "name": "name cellname zellname 小区名称 小区名 小區名稱 セル名 셀명 | sectorname cell | sitename site"
    " | label nom nombre nome naam nazwa bezeichnung standort название имя 名称 站名 基站名称 局名 이름",
    "azimuth_deg": "azimuth azimut azimute acimut azymut azi az antennaazimuth hauptstrahlrichtung"
    " азимут 方位角 方向角 방위각 | dir direction bearing richtung",
    "sigma_m": "sigma positionsigma",
    "offset_ns": "offset timeoffset timingoffset txoffset",
    "offset_sigma_ns": "offsetsigma",
    "offset_time": "offsettime",
    "drift_ppb": "drift",
    "drift_sigma_ppb": "driftsigma",
    "nprs_id": "nprsid nprsidentity",
    "nprs_type": "nprstype",
    "nprs_sequence_info": "nprssequenceinfo",
    "nprs_bitmap": "nprsbitmap nprssubframepattern",
    "nprs_period_ms": "nprsperiod",
    "nprs_start_eighths": "nprsstart nprsstartsf",
    "nprs_length_ms": "nprslength nprsnumsf",
    "nprs_muting_a": "nprsmutinga nprsmutinginfoa",
    "nprs_muting_b": "nprsmutingb nprsmutinginfob",
    # Observation tables and drive logs.
    "epoch": "epoch epochid epoche groupnumber",
    "capture": "capture",
    "window_start_s": "windowstart",
    "duration_s": "duration",
    "time_utc": "timeutc utc utctime | timestamp datetime devicetime measuredat zeitstempel"
    " | time zeit uhrzeit heure hora время 时间",
    "date": "date fecha дата 日期",
    "carrier": "carrier",
    "freq_hz": "freq frequency frequenz fréquence frecuencia частота 频率",
    "toa_s": "toa timeofarrival arrivaltime",
    "sigma_s": "sigma toasigma",
    "nrsrp_dbm": "nrsrp | rsrp ltersrp | level rxlev dbm signalstrength pegel",
    "nrsrp_dbfs": "nrsrp | rsrp level",
    "gain_db": "gain",
    "sinr_db": "sinr nsinr | rssinr rssnr snr",
    "delay_spread_ns": "delayspread",
    "sfn": "sfn",
    "accuracy_m": "accuracy gpsaccuracy",
}

_DEGREES = dict.fromkeys(
    ("deg", "degree", "degrees", "grad", "graus", "grados", "degres", "град", "度"), 1.0
)
_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres", "м", "米"), 1.0)
_COORDINATE = (
    _DEGREES
    | _METRES
    | dict.fromkeys(
        ("d", "dd", "dec", "decimal", "dezimal", "dms", "wgs", "wgs84", "84", "epsg", "4326"), 1.0
    )
)
_NANOSECONDS = {"ns": 1.0, "us": 1e3, "ms": 1e6}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_DRIFTS = {"ppb": 1.0, "ppm": 1e3}
#: The words that may follow a title, with the factor to our unit.
UNITS: dict[str, Mapping[str, float]] = {
    "pci": {"0": 1.0, "503": 1.0},
    "lat": _COORDINATE
    | dict.fromkeys(("n", "north", "nord", "norte"), 1.0)
    | dict.fromkeys(("s", "south", "sud", "sur", "sul", "sudl", "sudliche", "南纬", "南緯"), -1.0),
    "lon": _COORDINATE
    | dict.fromkeys(("e", "east", "ost", "est", "este", "leste"), 1.0)
    | dict.fromkeys(("w", "west", "ouest", "oeste", "ovest", "westl", "westliche"), -1.0)
    | dict.fromkeys(("西经", "西経"), -1.0),
    "height_m": _METRES | {"ft": 0.3048, "feet": 0.3048, "agl": 1.0},
    "azimuth_deg": _DEGREES,
    "sigma_m": _METRES,
    "grid_m": _METRES,
    "offset_ns": _NANOSECONDS,
    "offset_sigma_ns": _NANOSECONDS,
    "offset_time": {"utc": 1.0},
    "drift_ppb": _DRIFTS,
    "drift_sigma_ppb": _DRIFTS,
    "nprs_period_ms": {"ms": 1.0},
    "nprs_start_eighths": {"eighths": 1.0},
    "nprs_length_ms": {"ms": 1.0},
    "window_start_s": _SECONDS,
    "duration_s": _SECONDS,
    "time_utc": {"utc": 1.0},
    "freq_hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "toa_s": _SECONDS,
    "sigma_s": _SECONDS,
    "nrsrp_dbm": {"dbm": 1.0, "db": 1.0},
    "nrsrp_dbfs": {"dbfs": 1.0},
    "gain_db": {"db": 1.0},
    "sinr_db": {"db": 1.0},
    "delay_spread_ns": _NANOSECONDS | {"s": 1e9},
    "accuracy_m": _METRES,
}
#: These titles also stand for other things (operators list offsets in dB), so they need a unit.
NEED_UNITS = frozenset(
    ("offset_ns", "offset_sigma_ns", "drift_ppb", "drift_sigma_ppb", "sigma_m", "nrsrp_dbfs")
) | {"duration_s", "delay_spread_ns"}
