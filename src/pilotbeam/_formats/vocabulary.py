"""The words and units that headers are understood to hold. Any other word is reported."""

import math


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _by_spelling(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


UNITS = _by_spelling(
    deg="deg degs degree degrees degré degrés grad grados gradi mdeg turn turns cycle cycles",
    rad="rad rads radian radians mrad",
    db="db dbi dbic dbc dbd dbr dbsm dbfs dbm dbw dbv dbmv dbuv dbμv decibel decibels",
    linear="lin linear abs v kv mv uv μv nv pv volt volts millivolt millivolts microvolts",
    watts="watt watts kw mw uw μw nw pw milliwatt milliwatts",
    m="m metre metres meter meters",
    cm="cm centimetre centimetres centimeter centimeters",
    mm="mm millimetre millimetres millimeter millimeters",
    um="um μm micron microns",
    inch="inch inches",
    mil="mil mils",
    ft="ft foot feet",
    wavelengths="λ lambda lambdas lam wl wavelength wavelengths",
    s="s sec secs second seconds",
    ms="ms msec millisecond milliseconds",
    us="us μs usec microsecond microseconds",
    ns="ns nsec nanosecond nanoseconds",
    ps="ps picosecond picoseconds",
    hz="hz khz mhz ghz thz",
)

SCALES = {
    spelling: scale
    for scale, spellings in {
        1e12: "thz",
        1e9: "ghz",
        1e6: "mhz",
        1e3: "khz kv kw",
        360.0: "turn turns cycle cycles",
        math.sqrt(1e3): "dbw watt watts",
        1.0: "dbm dbv v volt volts mw milliwatt milliwatts",
        1e-3: "mdeg mrad mv millivolt millivolts dbmv nw",
        math.sqrt(1e-3): "uw μw",
        math.sqrt(1e-9): "pw",
        1e-6: "uv μv microvolts dbuv dbμv",
        1e-9: "nv",
        1e-12: "pv",
    }.items()
    for spelling in spellings.split()
}
"""A spelling's size in its unit. For signals it is the size of the amplitude, in V or √mW."""

FOREIGN_UNITS = _words(
    "% percent pct pi π gon arcmin arcsec urad μrad cdeg np neper nepers nm dm km yd fs "
    "lsb lsbs count counts tick ticks code codes"
)
"""Units that are not converted, wherever in a header they stand."""

TWO_FACED = frozenset({"grad"})
"""Degrees in German, and 0.9° in English."""

QUANTITIES = _by_spelling(
    real="re real",
    imag="im imag imaginary",
    magnitude="mag magn magnitude magnitudes amp ampl amplitude amplitudes abs modulus",
    gain="gain gains",
    power="power powers pwr pow directivity",
    loss="loss losses pathloss pl il attenuation attenuations atten attn att attenuator",
    phase="phase phases ph pha phs arg cang",
    angle="angle angles ang",
    azimuth="az azi azim azimuth azimuths azimut pan",
    elevation="elev elevation elevations tilt",
    zenith="zen zenith colatitude",
    theta="theta θ",
    phi="phi φ",
    element="element elements elem ant antenna antennas port",
    index="index idx id no nr num number n unnamed",
    channel="channel channels chan ch",
    beam="beam beams beamid codeword sector sectors ssb ssbri cri awv",
    frequency="freq freqs frequency frequencies fc",
    polarisation="pol polarisation polarization",
    step="step steps timestep snapshot frame slot",
    time="time times timestamp",
    delay="delay delays tau τ toa",
    departure="aod dod departure tx",
    arrival="aoa doa arrival rx",
    x="x",
    y="y",
    z="z",
    el="el",
)

QUALIFIERS = _by_spelling(
    correction="correction corrections compensation",
    offset="offset offsets error errors err deviation mismatch imbalance",
    level="level snr rssi rss rsrp eirp",
    field="field",
    total="total",
    lhcp="lhcp",
    rhcp="rhcp",
    co="co copol copolar",
    cross="cross crosspol xpol cx",
    repeat="repeat repetition rep run trial sweep pass",
    path="path paths ray mpc",
    sounding="sounding soundings packet",
    drive="drive drives",
    chain="chain chains",
    symbol="symbol symbols",
    subcarrier="subcarrier subcarriers sc tone",
    user="user ue link",
    position="pos position positions xyz coord coords coordinate coordinates location",
    bystander="temp temperature humidity date row col column doppler distance",
)
"""Words that some reader understands, but that do not show a row of cells to be a header."""

PLAIN = _words(
    "measured meas simulated sim raw mean avg average nominal relative rel normalised normalized "
    "norm wrapped unwrapped realised realized insertion complex part value values data table "
    "matrix vector array response responses pattern patterns steering manifold weight weights "
    "codebook book combiner precoder coefficient coefficients coeff coef sample samples pilot "
    "pilots sum difference signal iq scan cut rf of the in for at au "
    "rms excess received capture recording csi cfr ss e g h i p q r s t w"
)
"""Words that change the meaning of no quantity, and the letters that usually stand for one."""

SUMMARIES = ("total", "sum", "mean", "average")  # the names of rows that are no data
WORDS = QUANTITIES | QUALIFIERS
