"""What files call things. A new name or language is a new entry here, and no new code.

Patterns are matched against `words(name)`: lower case, without accents, with single spaces.
"""

import re
import unicodedata


def words(name: str) -> str:
    """ "HourUTC", "hour_utc" and "Hour (UTC)" all give "hour utc"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def says(pattern: str, name: str) -> bool:
    return re.search(pattern, words(name)) is not None


def _each(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# How each month's name begins, in English, German, French, Spanish, Italian, Dutch, Portuguese
# and the Nordic languages.
MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt mae",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic des",
)
# Columns of numbers that hold a part of the time, by their name without spaces.
TIME_PARTS = {
    "year": _each("year yr yyyy jahr annee ano anno jaar vuosi rok"),
    "month": _each("month mo mon monat mois mes mese maand kk"),
    "day": _each("day dy dd tag jour dia giorno dag pv"),
    "day of year": _each("doy dayofyear"),
    "hour": _each(
        "hour hr hh stunde heure hora ora uur hourofday hourending hourend he hrend hourbeginning"
        " hb oprhr oprhour deliveryhour tradehour markethour"
    ),
    "minute": _each("minute min mi minuto"),
    "second": _each("second sec ss sekunde"),
    "period": _each(
        "settlementperiod sp tradingperiod tp period periodid periodo periode halfhour interval"
        " deliveryinterval tradinginterval ptu isp quarterhour viertelstunde"
    ),
}
HALF_HOURS = r"settlement|trading period|half hour|^sp$|^tp$"
SECONDS = dict.fromkeys(_each("s sec secs second seconds sekunden"), 1.0)
SECONDS |= dict.fromkeys(_each("min mins minute minutes minuten"), 60.0)
SECONDS |= dict.fromkeys(_each("h hr hrs hour hours stunde stunden heure heures hora"), 3600.0)
SECONDS |= {"ms": 1e-3, "d": 86400.0, "days": 86400.0}
TIME_WORDS = (
    "timestamp|datetime|unixtime|elapsedtime|timeelapsed|elapsed|time|zeitstempel|zeit|epoch|unix"
    "|messdatum|datum|date|yyyymmdd|yyyymmddhh|yyyymmddhhmm|fecha|horodatage|t"
)
ENDS = (
    r"\b(end|ending|ende|endzeit|bis|to|until|till|fin|fine|hasta|eind|einde|tot|slut|he)\b"
    r"|(hour|period|interval|time)end|^end(time|date)"
)
STARTS = r"begin|start|anfang|debut|inicio|inizio|\b(from|von|van|desde|hb)\b"
CHANGED = r"chang|geandert|anderung|last updated|modifi|cambi|gewijzigd"
REGISTER = (
    r"cumul|kumul|acumul|counter|register|meter ?reading|(zahler|zaehler|meter|teller) ?stand"
    r"|\bindex\b|lectura|lettura|lifetime|today|heute|\b[12] 8 \d\b"
)
TODAY = r"today|daily|heute|tages|aujourd|\bhoy\b|oggi|vandaag"
ZONE_COLUMN = r"time ?zone|\btz\b|^zone$|zeitzone|fuseau|zona horaria|(utc|gmt) offset|^offset$"
REPEAT_COLUMN = r"repeated hour|^dst ?flag$"
ZONE_LINE = (
    r"time|zone|\btz\b|\bdates?\b|hour|clock|stamp|offset|zeit|stunde|heure|hora|fuseau|tijd"
    r"|\bin\b|^(utc|gmt)"
)
NOT_THE_DATAS_TIME = r"creat|generat|download|exported|retriev|updated|erstellt|printed|accessed"

# Hours from UTC. A zone with a name in the second place may also mean that zone's local time.
ZONES: dict[str, tuple[float | None, str | None]] = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT"), (0, None)),
    "WET": (0, "Europe/Lisbon"),
    "WEST": (1, "Europe/Lisbon"),
    "BST": (1, "Europe/London"),
    **dict.fromkeys(("CET", "MEZ"), (1, "Europe/Berlin")),
    **dict.fromkeys(("CEST", "MESZ"), (2, "Europe/Berlin")),
    "EET": (2, "Europe/Helsinki"),
    "EEST": (3, "Europe/Helsinki"),
    "JST": (9, None),
    "AWST": (8, None),
    "ACST": (9.5, "Australia/Adelaide"),
    "AEST": (10, "Australia/Sydney"),
    "AEDT": (11, "Australia/Sydney"),
    "NZST": (12, "Pacific/Auckland"),
    "NZDT": (13, "Pacific/Auckland"),
    "HST": (-10, None),
}
for _letter, _hours, _place in (
    ("E", -5, "America/New_York"),
    ("C", -6, "America/Chicago"),
    ("M", -7, "America/Denver"),
    ("P", -8, "America/Los_Angeles"),
):
    ZONES |= {f"{_letter}ST": (_hours, _place), f"{_letter}DT": (_hours + 1, _place)}
    ZONES[f"{_letter}PT"] = (None, _place)
ZONE_PHRASES = {
    "eastern": "E",
    "central": "C",
    "mountain": "M",
    "pacific": "P",
}
USUALLY_LOCAL = ("WET", "CET", "EET")  # exports say these all year, and still change their clocks
STANDARD_TIME = r"\blst\b|local standard|standard time|normalzeit|winterzeit"

# For each quantity of the weather: what its column's name has, and what it must not have.
_NO_MEASUREMENT = r"flag|source|uncert|quality|\bqn\b|\bqc\b|\bstd\b"
_OTHER_SUN = (
    rf"{_NO_MEASUREMENT}|clear|clr ?sky|\bcs\b|extra ?terr|\btoa\b|terrestrial|illum|long ?wave"
    r"|\buv|\bnet\b|upwell|reflect|\bmax|\bmin\b"
)
_TILTED = r"tilt|\bpoa\b|plane|\bgti\b|geneigt|^g i\b"
_DIFFUSE = r"\bdhi\b|diff?us|^gd h\b|sw diff\b"
_DIRECT = r"\bdni\b|dire[ck]t|beam|^gb\b"
WEATHER = {
    "temp_air": (
        r"temp|dry ?bulb|\bt ?2 ?m\b|ambient|outdoor|outside|aussen|^t$|^t ?(amb|air|out|a\b)"
        r"|^tt (tu|10)\b|^tmp[fc]?\b",
        rf"{_NO_MEASUREMENT}|dew|wet|soil|ground|feel|apparent|indoor|inside|module|cell|taupunkt"
        r"|boden|innen|range|set ?point",
    ),
    "ghi": (
        r"\bghi\b|^g h\b|^g gh\b|glob.*(rad|hor|stra)|irradian|irradia[cz]|short ?wave|sw dwn"
        r"|\b(swgdn|swdown|ssrd|rsds|sw in|fg lberg|gs 10)\b|solar ?rad|einstrahlung|rayonnement"
        r"|radia(cion|zione|cao)|straling|insolation|^radiation",
        f"{_OTHER_SUN}|{_TILTED}|{_DIFFUSE}|{_DIRECT}",
    ),
    "dni": (r"\bdni\b|direct normal|^gb n\b", _OTHER_SUN),
    "dhi": (_DIFFUSE, f"{_OTHER_SUN}|{_TILTED}"),
    "poa": (_TILTED, f"{_OTHER_SUN}|{_DIFFUSE}|{_DIRECT}|angle|deg"),
    "wind_speed": (
        r"wind ?sp|^ws ?(\d+ ?m)?\b|^wspd|windgeschw|windsnel|vitesse.*vent|velocidad.*viento"
        r"|^ff( 10)?\b|^wind( \d+ ?m)?( m s| km h| mph| kn)?$",
        rf"{_NO_MEASUREMENT}|gust|\bdir|\bmax|\bmin\b|\bboe",
    ),
}
TOTALS = (
    r"^(grand |sub ?|zwischen)?(totals?|sums?|summe|gesamt|gesamtsumme|insgesamt|totaal|totale"
    r"|totalt|somme|somma|suma|soma|razem|celkem|итого|всего|合计|合計|mean|average|avg|mittelwert"
    r"|durchschnitt|moyenne|promedio|all|overall)\b(?! ?\d)|\btotals?$"
)
# What may stand in a header's brackets without being a unit.
REMARKS = (
    r"^(rated|nominal|el|elec|electric|electrical|cooling|heating|mean|avg|average|total|pu|p u"
    r"|measured|estimated|optional|index|id|no|ratio|factor|dimensionless|none|)$"
)
# Generators, by their name, type or SimBench profile.
GENERATORS = {
    "pv": r"\bpv(?!c\b)|pv\d*\b|solar|solaire|[pf]h?oto ?volta|zonne|\blv res\b|rooftop",
    "wind": r"\b(wp|wka|wea|wtg|wpp|wt) ?\d*\b|wind(?!ow|ing)|eoli|vindk",
}
