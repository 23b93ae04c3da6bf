"""What a column's name says of its role, in the languages that records usually come in."""

import re

from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.text import unaccented

# Words are matched without their accents. German and its neighbours join them up, and Chinese,
# Japanese and Korean put nothing between them.
_HEAD = "(park(ing|ier|erings|eer)?|lade|laad|sitzungs|session|vorgangs|buchungs|trans(action)?)?"
_TAIL = "(s?(date|time|datetime|timestamp|(uhr)?zeit(punkt|stempel)?|datum|tijd|tid(spunkt)?))?"
_WORDS = {
    "arrival": (
        "arriv(al|ed?)|arr|start(ed)?|begin|entry|enter(ed)?|entrance|(check|plug|time|date)?in"
        "|connect(ed|ion)?|from|ankunft|einfahrt|zufahrt|eingang|eintritt|beginn|anfang|von"
        "|eingesteckt|arrivee|entree|debut|demarrage|commencement|branchement|connexion|entrada"
        "|llegada|inicio|inicial|comienzo|ingreso|desde|conexion|chegada|arrivo|ingresso|entrata"
        "|inizio|aankomst|ankomst",
        "[入进進][场場库庫站]|[驶駛进進]入|[开開]始|起始|到[达達着场場]|抵[达達]|입차|시작",
    ),
    "departure": (
        "depart(ure|ed)?|dep|end(ed|e)?|stop(ped|p)?|finish(ed)?|exit(ed)?|leave|left|unplug(ged)?"
        "|(check|plug|time|date)?out|disconnect(ed|ion)?|to|until|abfahrt|ausfahrt|ausgang"
        "|austritt|bis|ausgesteckt|sortie|fin|arret|debranchement|deconnexion|salida|egreso|hasta"
        "|termino|finalizacion|desconexion|saida|fim|partenza|uscita|vertrek|einde?|slutt?",
        "[出离離退][场場库庫站]|[驶駛][出离離]|[结結]束|[终終][止了]|截止|[离離][开開]|출차|종료",
    ),
    "duration": (
        r"(total|verweil|aufenthalts|stand|belegungs|gesamt)?(durations?|stays?|dwell|dauer|duree"
        r"|duracion|duracao|durata|duur|varighet|estancia|estadia|permanencia|sejour)\w*"
        "|(park|stand|verweil|aufenthalts)zeit",
        "[时時][长長]|停留[时時][间間]|[駐滞][車在]時間|주차시간",
    ),
}
_ROLES = {
    role: re.compile(f"{_HEAD}({spelt}){_TAIL}|.*({signs}).*")
    for role, (spelt, signs) in _WORDS.items()
}
# Some words count only beside a word for time: "hora final", but not "final price" or "fine".
_PHRASES = {
    r"\b(fecha|hora|data|ora)( di)? (final|fine)\b": "departure",
    r"\b(temps|tiempo|tempo)( d[ei])? (stationnement|estacion|aparca|sosta)": "duration",
}
_DATES = ("date", "datum", "fecha", "dato", "data", "日期", "日付")
_NOT_THE_STAY = re.compile(
    r"(re)?(charg|carg|ricaric)\w*|lade\w*|idle|vio\w*|over\w*|max\w*|limit|allowed|paid|wait\w*"
    "|.*(充[电電]|超[时時]|等待|免[费費]).*"
)
_BOOKKEEPING = re.compile(r"(updat|modif|chang|export|import|sync|pay|bill|expir)\w*")


def names_a_role(name: str) -> bool:
    """Whether a header suggests an arrival, a departure or a duration."""
    is_parking_time = "park" in name.lower() and has_time_unit(name)
    return is_parking_time or units.is_unit(name) or any(suggests(name, role) for role in _ROLES)


def suggests(name: str, role: str) -> bool:
    """Whether a header suggests this role."""
    words = _words(re.sub(r"(?i)\bin (?=(sec|sek|min|hour|stund|day))", "", name.replace("_", " ")))
    phrases = (phrase for phrase, meaning in _PHRASES.items() if meaning == role)
    return any(map(_ROLES[role].fullmatch, words)) or any(
        re.search(phrase, " ".join(words)) for phrase in phrases
    )


def names_a_moment(name: str) -> bool:
    """Whether a header suggests an arrival or a departure."""
    return suggests(name, "arrival") or suggests(name, "departure")


def names_the_date(name: str) -> bool:
    """Whether a header says no more than "date"."""
    return headers.key(headers.split_unit(name)[0]) in _DATES


def has_time_unit(name: str) -> bool:
    """As in "parked (min)" or "minutes", but not "hour" or "start_day", which place a moment."""
    unit = (headers.split_unit(name)[1] or "").lower()
    is_time = any(re.fullmatch(f"{word}s|{rest}", unit) for word, rest in units.TIMES.items())
    return is_time and not names_a_moment(name)


def names_something_else(name: str) -> bool:
    """Whether a header is about a part of the stay, such as the charging, or about a limit."""
    return any(map(_NOT_THE_STAY.fullmatch, _words(name)))


def names_bookkeeping(name: str) -> bool:
    """Whether a header is about the record itself, or its bill, as "last updated" is."""
    return any(map(_BOOKKEEPING.fullmatch, _words(name)))


def _words(name: str) -> list[str]:
    return headers.words(unaccented(name))
