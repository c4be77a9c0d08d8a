"""Words that hint at what a column or a label is, in the languages that logs are often kept in.

They only rank guesses and add doubts. The values of a column are judged whatever its language.
"""

import re
import unicodedata


def _any(*stems: str) -> re.Pattern[str]:
    return re.compile("|".join(stems))


def words(text: str) -> str:
    """Lower-case words without Latin accents: 'InstallYear_2' is 'install year 2'."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return " ".join(re.sub(r"[\W_]", " ", unicodedata.normalize("NFC", text).lower()).split())


def says(pattern: re.Pattern[str], text: str) -> bool:
    return bool(pattern.search(words(text)))


def names_a_count(name: str) -> bool:
    """Whether a column is named like "quantity", "Nb_pannes" or "n_units"."""
    if says(COUNT, name):
        return not says(SPENT, name) or says(FAILED, name)
    counted = NUMBER_OF.sub("", words(name)).removeprefix(" of").strip()
    of_events = says(COUNT, counted) or (says(FAILED, counted) and not says(SPENT, counted))
    return says(NUMBER_OF, name) and of_events


def are_numbered_pair(first: str, second: str) -> bool:
    """Such as 'time1' and 'time2', as R names the ends of an interval."""
    one, other = words(first).split(), words(second).split()
    return one[:-1] == other[:-1] != [] and (one[-1], other[-1]) in (("0", "1"), ("1", "2"))


# Labels
FAILED = _any(
    r"fail|fault|break|broke|correct[ie]|unplan|unsched|emergen|repair|leak|burst|forced|defect",
    r"\b(cm|f|event|down|trip)\b|non ?(planned|scheduled)|ungeplant|ausfall|storung",
    r"schaden|reparat|riparaz|rottur|rotur|quebra|defekt|fejl|\bfeil|\bvika",
    r"panne|defaill|curati|averia|fall[ao]|falha|avaria|corretiv|guast|storing|awari|ariza|poruch",
    r"отказ|авари|поломк|βλαβ|故障|고장",
)
PLANNED = _any(
    r"prevent|predict|inspe[ckz]|routine|overhaul|\b(planned|scheduled|geplant)|lubric|calibrat",
    r"wartung|vorbeug|entretien|revisi|ispezion|onderhoud|przeglad|bakim",
    r"\bпланов|профилакт|осмотр|保养|预防|予防|点検|점검",  # noqa: RUF001
)
ENDED = _any(r"censor|suspen|\b(end|ende|fin|fim)\b|retired|scrapped|running|surviv|zensier")
NO_FAILURE = _any(r"cens|susp|\b(no|not|non)\b")
NOT_DONE = _any(
    r"cancel|\bvoid|reject|duplicate|deleted|false alarm|no fault|^(planned|geplant)$",
    r"storn|abgebroch|abgelehnt|annul|anulad|rechaz|iptal|отмен|取消|취소",
)
YES = frozenset("1 true t yes y x ja j oui si sim tak да evet wahr vrai verdadero 是".split())  # noqa: SIM905
NO = frozenset("0 false f no n nein non nao nee nie нет hayir falsch faux falso 否".split())  # noqa: SIM905

# Names of columns
ASSET = _any(
    r"system|unit|asset|machine|equip(?!e\b)|vehicle|engine|turbine|pipe|pump|device|serial|\btag\b|truck",
    r"\b(bus|car|main|line|tail|vin|lift)\b|elevator|escalator|aircraft|plane|motor|node|server",
    r"subject|patient|facility|segment|anlage|maschine|gerat|maquina|equipo|macchin|оборуд|设备|設備",
)
IDENTIFIER = _any(r"id\b|\b(no|nr|num|number|code|name|tag)\b")
KIND = _any(r"typ|tipo|kind|class|categ|\bart\b|event|status|state|action|flag|cens|тип|вид|类型")
PROGRESS = _any(r"statu|state|stage|\bstand\b|estado|stato|etat|complet|closed|done|статус|状态")
CAUSE = _any(r"caus|compon|\bparts?\b|mode|reason|subsys|ursache|bauteil|причин|原因")
COUNT = _any(
    r"\bcounts?\b|\b(qty|quantity|freq|frequency|cnt)\b|^(n|num|number|no)$|anzahl|menge|aantal",
    r"^(total )?(failures|events|breaks|faults|repairs|replacements|units|parts|items)$",
    r"nombre de|cantidad|quantidade|quantita|liczba|antal|adet",
    r"количеств|кол во|件数|次数|数量|回数",
)
NUMBER_OF = _any(r"^(n|nb|nbr|nbre|no|nr|num|number|nombre|numero|anz|total|ilosc)\b")
SPENT = _any(r"down|durat|repair|lost|spent")
MEASURE = _any(
    CAUSE.pattern,
    r"cost|custo|price|preco|prix|precio|sever|prior|degree|level|grade|rank|hour|minute|day|week|month|durat|down|load",
    r"temp|size|crew|shift|\bage\b|kosten|cout|dauer",
)
INSTALLED = _any(
    r"instal|in ?service|commission|built|\blaid\b|construct|purchas|acquir|manufact|vintage|birth",
    r"baujahr|inbetrieb|einbau|mise en|\bpose\b|puesta|aanleg|ввод|установ|投运|安装|設置",
)
RETIRED = _any(
    r"retir|decomm|abandon|scrap|dispos|remov|out of service|stillgel|stillleg|ausser|depose|baja",
    r"списан|报废",
)
CLOSING = _any(
    r"\bt?(end|stop|to|up|fin|ende|bis|off)\b|enddat|endtim|finish|clos|complet|restor|resol",
    r"return|back|fixed|repaired|clear",
)
OPENING = _any(r"\bt?start|begin|\b(from|von|debut|inicio)\b|occur|open|report")
BOOKKEEPING = _any(r"updat|edit|modif|export|extract|\bdue\b|next|warrant")
DATE = _any(r"dat[eua]|fecha|timestamp|дата|日期|日付")
YEAR = _any(r"year|\byr\b|jahr|annee|\ban+o\b|\bгод|年")  # noqa: RUF001
AGE = _any(
    r"time|\bage|hour|\bhrs?\b|day|week|month|year|cycle|mile|\bkm\b|odom|^t$|zeit|stunden|tage",
    r"temps|heure|jour|tiempo|hora|dias|tempo|наработ|врем|时间|時間",
)
GAP = _any(r"\b(gaps?|m?tbf|ttf|interval)\b|between|inter ?(arrival|failure|event)|since last")
COORDINATE = _any(r"^(y|lat|latitude|lon|long|longitude|northing|easting)$")
