"""What the words of a heading mean, in the languages that exports come in."""

import re
import unicodedata
from functools import lru_cache

from capfirm.plant.sources import Quantity


def key_of(text: str) -> str:
    """Reduce text to its letters and digits, so that "PV (kW)" and "pv_kw" are one name."""
    return _words(text).replace(" ", "")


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
    "export* inject* feed_in *einspeis* eingespeist* teruglever* vertid* immess* to_grid sold"
)
CONSUMPTION = Meaning(
    "*consum* consom* load *verbrauch* *verbruik* import* offtake afname *bezug* bezogen* "
    "purchas* supply from_grid soutir* prelev* demand home house"
)
CHARGE_LEVEL = Meaning("soc state_of_charge *ladezustand* charge_level battery_level")
ELSEWHERE = Meaning("batter* charge charged charging discharg* akku* *speicher* gas* heat*")
GRID = Meaning("grid netz*")
NOT_MEASURED = Meaning(
    "price* cost* revenue tarif* preis* prix reactive blind* apparent schein* irrad* *strahlung* "
    "forecast* prognos* expected theoretical estimated specific capacity rated nominal installed "
    r"limit setpoint max (?<!\d\s)min peak loss temp* volt* factor frequency status error"
)
DIRECT_CURRENT = Meaning("dc pdc mppt* string ppv epv input")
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
