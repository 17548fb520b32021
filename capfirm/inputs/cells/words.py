"""What the words of a heading mean, in the languages that exports come in."""

import re
import unicodedata
from fnmatch import fnmatchcase
from functools import lru_cache

from capfirm.parsing.units import unit_in
from capfirm.plant.sources import Quantity


def key_of(text: str) -> str:
    """Reduce text to its letters and digits, so that "PV (kW)" and "pv_kw" are one name."""
    return _words(text).replace(" ", "")


def matches(text: str, pattern: str) -> bool:
    """Tell whether text fits a pattern, ignoring case. A * stands for any text."""
    return fnmatchcase(text.casefold(), re.sub(r"([\[?])", r"[\1]", pattern.strip().casefold()))


def words_of(text: str) -> set[str]:
    return set(_words(text).split())


@lru_cache(maxsize=4096)
def _words(text: str) -> str:
    """Split text into lower-case words without accents, joined by spaces."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", bare.casefold()))


class Meaning:
    """A set of words with one meaning, in which * is any letters and _ a space or none."""

    def __init__(self, words: str) -> None:
        choices = "|".join(words.split()).replace("*", r"\w*").replace("_", " ?")
        self._pattern = re.compile(rf"\b(?:{choices})\b")

    def found_in(self, text: str) -> bool:
        return bool(self._pattern.search(_words(text)))


TIME = Meaning(
    "*time* date* *datum* *zeit* tijd* heure* horodat* fecha hora ora data epoch unix* utc "
    "period* interval* hour stunde uur t *时间 日期 *日時 時刻"
)
TIME_OF_DAY = Meaning("time hour hours uhrzeit zeit stunde heure tijd uur hora ora")
START = Meaning("start* begin* from datefrom timefrom von ab van vanaf debut inicio desde inizio")
END = Meaning(
    "end ending endtime enddate dateto timeto ende until to bis tot eind* fin fine hasta stop"
)
DURATION = Meaning("period* duration interval* dauer duree")
UNIT = Meaning("unit units uom einheit unite eenheid unidad unita")
SUMMARY = Meaning(
    "*total* *sum summe summary somme som totaal gesamt* average avg mean mittel* moyenne "
    "min minimum max maximum count"
)

PRODUCTION = Meaning(
    "pv* ppv epv solar* solaire photovolta* fotovolta* produ* *production* generat* generac* "
    "gen *yield* *ertrag* *erzeug* opwek* opbrengst pac eac e_today e_day e_total *发电* *発電*"
)
EXPORT = Meaning(
    "export* inject* feed_in *einspeis* eingespeist* teruglever* vertid* immess* to_grid sold "
    "returned"
)
CONSUMPTION = Meaning(
    "*consum* consom* load *verbrauch* *verbruik* import* offtake afname *bezug* bezogen* "
    "purchas* supply from_grid soutir* prelev* demand home house self_use* wallbox"
)
CHARGE_LEVEL = Meaning(
    "soc state_of_charge *ladezustand* charge_level battery_level etat_de_charge stato_di_carica "
    "estado_de_carga"
)
ELSEWHERE = Meaning(
    "batter* charge charged charging discharg* akku* *speicher* gas* heat* "
    "^powerwall(?!.+(?:solar|pv))"
)
GRID = Meaning("grid netz*")
NOT_MEASURED = Meaning(
    "price* cost* revenue tarif* preis* prix reactive blind* apparent schein* irrad* *strahlung* "
    "forecast* prognos* expected theoretical estimated specific capacity rated nominal installed "
    r"limit setpoint max (?<!\d\s)min peak loss temp* volt* factor frequency status error"
)
MODELLED = Meaning(
    "predict* simulat* modell?ed pv_model clear_sky "
    "(?:available|possible|potential)_(?:pv|solar|active|power|produ*|generat*)"
)
IRRADIANCE = Meaning(
    "irrad* irragg* *strahlung* *straling radiation radiacion radiazione rayonnement insolation "
    "ensoleillement pyrano* ghi dni dhi gti poa gpoa *辐照* *日射*"
)
# These also occur in headings of power, as in "Current power", so they count only by themselves.
_ELECTRICAL_OR_STATUS = (
    "current amp amps ampere amperes courant corriente corrente iac idc ipv *电流* [ad]c_strom "
    "strom_[ad]c *gangsstrom volt volts voltage *spannung spanning tension tensione tensao vac "
    "vdc vpv uac udc upv *电压* status stato estado etat statut *状态*"
)
NEVER_POWER = Meaning(_ELECTRICAL_OR_STATUS)
_UNLESS_A_NAME = r"(?!.+\b(?:solar|pv|power|farm|park|plant|roof)\b)"  # as in "Sunshine Farm"
_NOT_POWER = Meaning(
    f"{_ELECTRICAL_OR_STATUS} *zustand mode alarm* fault* temp temperat* *temp tamb tmod freq* "
    "humidity wind_speed pressure efficiency wirkungsgrad ratio elevation azimuth "
    f"(?:flags?|quality|cos|zenith|sunshine|lux|record){_UNLESS_A_NAME}"
)
POWER = Meaning(
    "*power* *leistung* puissance potenza potencia vermogen effekt moc pac pdc ppv watt* *功率*"
)
ENERGY = Meaning("*energy* *energi* *yield* *ertrag* opbrengst e_today e_day e_total *电量*")
_OUTPUT = Meaning("produ* *production* generat* generac* *erzeug* opwek* output eac *发电* *発電*")
NEVER_OUTPUT = Meaning("reactive blind* apparent schein* forecast* prognos* expected theoretical")
SOURCE = Meaning("inv inverter* device* source* serial* sn")
INFLOW = Meaning("consum* *verbrauch verbruik import* offtake afname *bezug")
DIRECTION = Meaning("register channel kanal direction richtung")
DIRECT_CURRENT = Meaning("dc pdc mppt* string ppv epv input")
WHOLE_OUTPUT = Meaning("ac pac eac output ausgang* total totale totaal gesamt* sum summe")
VALUE = Meaning("value* valeur valor* wert* waarde volume state usage reading quantity")
COUNTER = Meaning(
    "counter *cumul* *kumul* lifetime *zahler* *stand index register today daily e_day e_total "
    "day_sum tages* gesamtertrag total_yield meter_reading"
)

DEVICE = Meaning("inv inverter* wr wechselrichter* onduleur omvormer device* serial* sn")
SERIES = Meaning(
    "register entity* sensor channel kanal name tag metric measurement field variable parameter "
    "obis direction richtung type meter series"
)
SERIAL_NUMBER = re.compile(r"\d{6,}")
_TARIFF = re.compile(r"\b(day|night|dag|nacht|jour|nuit|high|low|off|peak|ht|nt|hp|hc)\b")

NAMED, NEUTRAL, BEFORE_INVERTER, OTHER_OUTFLOW, UNRELATED = range(5)


_DATE_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|annee|an|ano|anno|jaar|年",
    "month": "month|mon|mo|mm|monat|mois|mes|mese|maand|月",
    "day": "day|dy|dd|day of month|tag|jour|dia|giorno|dag|日",
    "hour": "(hour|hr|hh|stunde|heure|hora|ora|uur|时|時)( (end|start|begin|utc|of day).*)?",
    "minute": "minutes?|min|mi|mn|mm|minuto|minuut|分",
    "second": "seconds?|sec|ss|sekunde|seconde|segundo|secondo|秒",
}
_HAS_A_YEAR = re.compile("(?i)y|jahr|jaar|an|añ|年")  # a quick test that rows of numbers fail


def date_parts(headings: list[str]) -> dict[str, int]:
    """Find the positions of year, month, day and so on, or nothing if one of those three lacks."""
    if len(headings) < 3 or not _HAS_A_YEAR.search(" ".join(headings)):
        return {}
    names = [_words(re.sub(r"[(\[].*", "", heading)) for heading in headings[:40]]
    found: dict[str, int] = {}
    for part, pattern in _DATE_PARTS.items():
        free = (at for at in range(len(names)) if at not in found.values())
        position = next((at for at in free if re.fullmatch(pattern, names[at])), None)
        if position is None:
            break
        found[part] = position
    return found if "day" in found else {}


def names_output(text: str) -> bool:
    """Tell whether a heading names power or energy itself, not just a device or a place."""
    return any(meaning.found_in(text) for meaning in (POWER, ENERGY, _OUTPUT))


def names_other_quantity(text: str) -> bool:
    """Tell whether a heading names irradiance, current, voltage, a status or the like."""
    if IRRADIANCE.found_in(text):
        return True
    if not _NOT_POWER.found_in(text) or CHARGE_LEVEL.found_in(text):
        return False
    unit = unit_in(text)
    if unit and unit.kind in ("power", "energy"):
        return False
    # "Current power" is power, but "Output current" and "Power status" are not.
    rest = re.sub(r"^(.*\b)?current (?=\w)", "", _words(text))
    return _NOT_POWER.found_in(rest) or not (names_output(rest) or EXPORT.found_in(rest))


def remoteness(text: str, quantity: Quantity) -> int:
    """Rank how far a heading is from naming this quantity, from NAMED to UNRELATED."""
    if quantity == "soc":
        if CHARGE_LEVEL.found_in(text):
            return NAMED
        is_flow = any(each.found_in(text) for each in (PRODUCTION, EXPORT, CONSUMPTION))
        return UNRELATED if is_flow else NEUTRAL
    if CONSUMPTION.found_in(text) or CHARGE_LEVEL.found_in(text) or ELSEWHERE.found_in(text):
        return UNRELATED
    if EXPORT.found_in(text):
        return NAMED if quantity == "export" else OTHER_OUTFLOW
    if GRID.found_in(text):
        return NEUTRAL if quantity == "export" else OTHER_OUTFLOW
    if DIRECT_CURRENT.found_in(text):
        return BEFORE_INVERTER if quantity == "pv" else UNRELATED
    if PRODUCTION.found_in(text):
        return NAMED if quantity == "pv" else OTHER_OUTFLOW
    return NEUTRAL


def without_tariff(text: str) -> str:
    """Remove tariff words, so that a meter's day and night registers get the same name."""
    return " ".join(_TARIFF.sub("", _words(text)).split())
