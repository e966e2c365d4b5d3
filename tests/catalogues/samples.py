"""Small synthetic files, one in each format of picks and stations."""

import numpy as np

import raypipe

NOON = np.datetime64("2020-01-01T12:00:00", "us")


def read(folder, picks, stations=None, events=None, **options):
    """A catalogue from the text of its files."""
    texts = {"picks": picks, "stations": stations, "events": events}
    for name, text in texts.items():
        if text is not None:
            (folder / name).write_text(text, "utf-8")
    return raypipe.read_catalogue(*(text and folder / name for name, text in texts.items()), **options)


def seconds(picks):
    return ((picks["arrival_time"] - picks["origin_time"]) / np.timedelta64(1, "s")).values.round(6).tolist()


def column(picks, name):
    return picks[name].values.tolist()


def picks_of(*stations, more="", depth=3):
    """A table with a P from under 0°N 0°E for each station. `more` continues the header."""
    header = "event_id,origin_time,event_latitude,event_longitude,event_depth_km,phase,arrival_time,station"
    return "\n".join([header + more, *(f"1,{NOON},0,0,{depth},P,{NOON + 10**6},{each}" for each in stations)]) + "\n"


def hyp(transform, x, y, latitude, longitude, station, status="LOCATED", version="7.00"):
    """An event at (x, y), with a used pick at a station's (x, y), an unused one there, and one at no station."""
    observed = "? HHZ i {} ? 20200101 1200 5.25 GAU 5.00e-02 -1 -1 -1"
    return f"""\
NLLOC "synthetic" "{status}" "Location completed."
SIGNATURE "synthetic NLLoc:v{version}.00"
HYPOCENTER  x {x} y {y} z 10  OT 0.0  ix -1 iy -1 iz -1
GEOGRAPHIC  OT 2020 01 01  12 00 0.000000  Lat {latitude} Long {longitude} Depth 10
TRANSFORM  {transform}
PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per > TTpred Res Weight StaLoc(X Y Z) SDist SAzim
AAA {observed.format("P")} > 5.0 0.25 1.5 {station[0]} {station[1]} -0.5 30.0 90.0
AAA {observed.format("S")} > 0.0 0.0 0.0 {station[0]} {station[1]} -0.5 0.0 0.0
BBB {observed.format("P")} > 0.0 0.0 0.0 -1e+20 -1e+20 -1e+20 0.0 0.0
END_PHASE
END_NLLOC
"""


def fields(width, **at):
    """A line with each text at its column, counted from 1 as a format's specification does."""
    line = [" "] * width
    for start, text in at.values():
        line[start - 1 : start - 1 + len(text)] = text
    return "".join(line)


HYPOINVERSE = "\n".join(
    [
        fields(146, origin=(1, "2020010112005950"), place=(17, "33S3000151E1500 1250"), name=(137, "      1234")),
        "$1 a shadow",
        fields(
            113,
            codes=(1, "ABCDEAU  HHZ"),
            p=(14, "IPU1202001011200 6225  -5 75"),
            s=(42, " 6450ES 4  12"),
            s_weight=(64, "  0"),
            distance=(75, " 111"),
            azimuth=(92, "270"),
            location=(112, "00"),
        ),
        fields(72, name=(63, "      1234")),
        "",
    ]
)
VELEST = """\
991231 2359 58.50 33.5000S  70.2500W  12.50   1.00  EVID: 77
AB  P0  2.50AB  S2  4.25CDEFM1 10.00AB  -0  1.75EF  P4  3.00GH  P0  3.10
IJ  S0  5.00

 1 1 1  0 0  0.00 46.0000N   8.0000E  -1.00   0.00
AB  P0  1.00

9999
"""
TOMOATT = """\
0 2020 1 1 12 0 0.00 0.0 0.0 5.0 2.5 3 first 1.0
0 0 AB 0.0 1.0 250.0 P 18.5 0.5
0 1 CD 1.0 0.0 0.0 S 33.0 1.0
0 0 AB 0.0 1.0 250.0 1 CD 1.0 0.0 0.0 P,cs 0.5 1.0
"""
COMCAT = """\
#%Distance: Distance (kilometers) from epicenter to station.
#id = us1
#time = 2020-01-01 12:00:00.500000
#latitude = 1.5
#longitude = 2.5
#depth = 10.0
Channel,Distance,Azimuth,Phase,Arrival Time,Status,Residual,Weight
IU.ANMO.BHZ.00,30.0,90.0,P,2020-01-01 12:06:09,manual,-0.2,0.9
"""
ISC_EHB = (
    f"{12:7d} DEQMd{80:6.1f}{90:6.1f}{100:6.1f}{2020:5d}{1:3d}{1:3d}{0:2d}{12:3d}{0:3d}{0.5:6.2f}"
    f"{29.834:8.3f}{200:8.3f}{100:6.1f}{5:4.1f}{0:4.1f}{50:5d}{40:5d}     "
    f" {'ABC':6}{-29.834:8.3f}{200:8.3f}{1.25:7.3f}{59.668:8.3f}{180:8.3f}     "
    f" BZ i {'P':8}{1:4d}{1:4d}{1:4d}     {6.8:8.4f}{59.668:8.3f}{180:8.3f}{1500:7.1f}     "
    f"{0:8.3f}{0:8.3f}{0:8.3f}{0:7.3f}{0:7.2f}{0:7.2f}     {594.5:10.2f}{-2:3d}{593.5:10.2f}{1:7.2f}     "
    f"{0.2:7.2f}{0:7.2f}{0.2:7.2f}{0.6:7.2f}{1:2d}{0:5.2f}     {0:8.3f}{0:10.2f}     {0:8.3f}{0:7.2f}  \n"
)
QUAKEML = """\
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="smi:a/p"><event publicID="smi:abc/e"><type>no such type</type>
<origin publicID="o"><time><value>2020-01-01T12:00:00Z</value></time><latitude><value>1</value></latitude>
<longitude><value>2</value></longitude><depth><value>3000</value></depth>
<arrival><pickID>smi:abc/k</pickID><phase>Pn</phase><timeWeight>0</timeWeight></arrival></origin>
<pick publicID="smi:abc/k"><time><value>2020-01-01T12:00:30Z</value><uncertainty>0.1</uncertainty></time>
<waveformID networkCode="GE" stationCode="A&amp;B" locationCode="10" channelCode="BHZ"/>
<phaseHint>P</phaseHint><evaluationStatus>rejected</evaluationStatus></pick>
</event></eventParameters></q:quakeml>
"""
SEISCOMP = """\
<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"><EventParameters>
<pick publicID="a"><time><value>2020-01-01T12:00:05Z</value></time><waveformID networkCode="X" stationCode="A"/></pick>
<pick publicID="b"><time><value>2020-01-01T13:00:00Z</value></time><waveformID networkCode="X" stationCode="B"/></pick>
<origin publicID="o"><time><value>2020-01-01T12:00:00Z</value></time><latitude><value>1</value></latitude>
<longitude><value>2</value></longitude><depth><value>3</value></depth>
<arrival><pickID>a</pickID><phase>P</phase><timeUsed>false</timeUsed><weight>1</weight></arrival></origin>
<event publicID="e"><preferredOriginID>o</preferredOriginID><originReference>o</originReference></event>
</EventParameters></seiscomp>
"""


def stationxml(*channels, ground=0):
    """Station XX.AB, with channels given as location, code, latitude, elevation, depth and the epoch's attributes."""
    rows = "".join(
        f'<Channel locationCode="{location}" code="{code}" {epoch}><Latitude>{latitude}</Latitude>'
        f"<Longitude>0</Longitude><Elevation>{elevation}</Elevation><Depth>{depth}</Depth></Channel>\n"
        for location, code, latitude, elevation, depth, epoch in channels
    )
    return f"""\
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"><Source>synthetic</Source>
<Created>2020-01-01T00:00:00</Created><Network code="XX"><Station code="AB"><Latitude>0</Latitude>
<Longitude>0</Longitude><Elevation>{ground}</Elevation><Site><Name>synthetic</Name></Site>
{rows}</Station></Network></FDSNStationXML>
"""


FDSN_CHANNELS = """\
#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|SensorDescription|Scale|StartTime|EndTime
XX|AB|00|HHZ|0|0|{}|{}|0|-90|a sensor|1|2000-01-01T00:00:00|
"""
# Each puts AB at 42.5°N 13.25°W, 327 m up.
STATION_LISTS = {
    "hypoDD with a model": "AB 42.5 -13.25 327 1\nCDE 40.0 10.0 0 2\n",
    "network first": "IV AB 42.5 -13.25 327.0\nIV CDE 40.0 10.0 0\n",
    "network second": "AB IV 42.5 -13.25 327.0\nCDE IV 40.0 10.0 0\n",
    "REAL": "-13.25 42.5 IV AB HHZ 0.327\n",
    "SEISAN": "RESET TEST(02)=500.0\n\n  AB  4230000N 1315.00W 327\n\n  6.2   0.0\nBER\n",
    "VELEST": "(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3)\nAB  42.5000N  13.2500W   327 1   1\n",
    "Hypoinverse": "AB    IV  HHZ  42 30.0000  13 15.0000  327\n",
    "NonLinLoc": "# stations\nGTSRCE AB LATLONDM 42 30 N 13 15 W 0.1 0.427\nGTSRCE CD LATLON 1 2 0 0\n",
    "ISC-EHB": "AB 1.0 2.0 0.0 1990-01-01 00:00:00 2000-01-01 00:00:00\nAB 42.5 -13.25 327.0 2000-01-01 00:00:00\n",
    "the ISC's registry": "FDSN.IV.AB.--:42.5 -13.25 327.0\n* <EOE>\n",
    "feet": "code,lat,lon,Elevation (ft)\nAB,42.5,-13.25,1072.8346457\n",
    "alt_m": "code,lat,lon,alt_m\nAB,42.5,-13.25,327\n",
    "GaMMA": "id,latitude,longitude,elevation_m,depth_km\nIV.AB..HH,42.5,-13.25,327,-0.327\n",
}

# An event just before midnight, whose picks have an onset, a class of weight, a polarity, and a long name.
NORDIC = "\n".join(
    [
        fields(
            80,
            time=(2, "2019 1231 2359 58.5 LQ"),
            place=(24, " 60.500   5.250 12.0"),
            size=(57, "2.1L"),
            kind=(80, "1"),
        ),
        fields(80, titles=(2, "STAT SP IPHASW D HRMN SECON"), kind=(80, "7")),
        fields(
            80, pick=(2, "AB   SZ IP   1 C 2400  1.25"), distance=(71, " 11.1"), azimuth=(77, "230"), kind=(80, "4")
        ),
        fields(80, pick=(2, "AB   SE ES   4    0 0  3.50")),
        fields(80, pick=(2, "CDE  BZ2EPKiKP    017 10.00")),
        " " * 80,
        "",
    ]
)
OBSERVATIONS = """\
PUBLIC_ID first
AB ? HHZ i P U 20200101 1200 2.5000 GAU 2.00e-02 -1.00e+00 3.50e+02 2.00e-01 0.5
AB ? HHE e S ? 20200101 1200 4.2500 GAU 5.00e-02 -1.00e+00 -1.00e+00 -1.00e+00 1

CD ? ? ? P d 20200101 1300 1.0000 GAU 2.00e-02 -1.00e+00 -1.00e+00 -1.00e+00
"""
FIRST_BREAKS = "3 # sensors\n#x y\n0 1.5\n10 1\n20 0.5\n2 # data\n#s g t err\n1 2 0.01 0.001\n1 3 0.02 0.001\n"
QUAKEMIGRATE = """\
Station,Phase,ModelledTime,PickTime,PickError,SNR,Residual
AB,P,2020-01-01T12:00:01.0Z,-1,-1,-1,-1
AB,S,2020-01-01T12:00:02.0Z,2020-01-01T12:00:02.1Z,0.03,14.6,0.1
"""
EVENT_LISTS = {
    "hypoDD": "20200101  11595825   37.2853  -121.6628      6.300  3.6    0.12    0.24   0.04      1\n",
    "relocated": "1 37.2853 -121.6628 6.300 -48.7 62.3 -57.2 3.2 3.2 14.0 "
    "2020 1 1 11 59 58.250 3.6 1 1 1 0 0.006 0.047 1\n",
    "GrowClust": "2020  1  1 11 59 58.250  37.28530 -121.66280   6.300    3.60  0.000  0.000  0.000    1\n",
}
