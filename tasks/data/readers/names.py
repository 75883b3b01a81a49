"""The known column names for each role, in the main European languages."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

from tasks.data.readers.options import Role

IMPLIED_INDICES = ("vix", "vxo", "vxn", "vxd", "rvx", "ovx", "gvz", "evz", "vvix", "vix9d", "vix3m", "vix6m")
IMPLIED_NAMES = (*IMPLIED_INDICES, *(f"{name}cls" for name in IMPLIED_INDICES), "vstoxx", "v2tx", "vdax")
CURRENCIES = "usdt|usd|eur|gbp|gbx|chf|jpy|cad|aud|sek|nok|dkk|pln|czk|huf|brl|inr|cny|hkd|rub|try"

# By role, best first, as `normalize` spells them.
_WORDS: dict[Role, str] = {
    "date": """ts datetime date tradedate tradingdate observationdate timestamp day time opentime closetime
        indexlevel0 dates exchangedate pricedate quotedate dlycaldt caldt datadate dtyyyymmdd timeperiod
        timeperiodstart datum datumzeit handelstag data dataora fecha fechahora dateheure seance dato tarih
        paivamaara дата ημερομηνια 日付 日期 gmttime localtime timeopen starttime windowstart siptimestamp
        transacttime unix unixtime unixtimestamp epoch zeitstempel zeit tsevent traddt""",
    "time": "time timem uhrzeit zeit heure hora ora orario czas godzina tijd tid saat время",
    "symbol": "symbol ticker sym instrument asset tic permno isin tckrsymb",
    "open": """open openprice openingprice opening pxopen priceopen eroffnung eroffn eroffnungskurs eroeffnung
        erster ouverture ouv premier apertura abertura otwarcie openingskoers oppningskurs oppning acilis
        открытие откр 始値 开盘 oppen avaus abning openindexvalue opnpric""",
    "high": """high highprice pxhigh pricehigh hoch tageshoch hochstkurs hochst plushaut haut massimo maximo
        maxima najwyzszy hoog hoogste hogsta hogstakurs yuksek максимум макс 高値 最高 max maks maximum
        hogst ylin hoj highindexvalue hghpric""",
    "low": """low lowprice pxlow pricelow tief tagestief tiefstkurs tiefst plusbas bas minimo minima najnizszy
        laag laagste lagsta lagstakurs dusuk минимум мин 安値 最低 min minimum
        lagst alin lav lowindexvalue lwpric""",
    "close": """close closeprice closelast closingprice last lastprice pxlast price closing priceclose
        officialclose closingvalue closepriceadjustedforsplits trdprc1 tradeprice settle settlement
        settlementprice schlusskurs schluss zuletzt letzter cloture clot dernier fermeture coursdecloture
        chiusura prezzodichiusura ultimo ultimoprezzo cierre preciodecierre fechamento fecho zamkniecie
        kurszamkniecia ostatnio slotkoers slot laatste stangningskurs slutkurs senaste kapanis simdi
        закрытие цена 終値 收盘 kurs preis cours prix prezzo precio preco koers cena indexvalue indexlevel
        obsvalue derniercours viim lukkekurs closingindexvalue clspric""",
    "adj_close": """adjclose adjustedclose closeadj closeadjusted adjusted adjcloseprice adjustedcloseprice
        adjustedclosingprice adjustedprice adjprice adjschluss adjschlusskurs bereinigterschlusskurs
        clotureajustee coursdeclotureajuste cierreajustado chiusuraaggiustata chiusurarettificata
        fechamentoajustado priceadjusted
        adjcloseadjustedclosepriceadjustedforsplitsanddividendandorcapitalgaindistributions""",
    "volume": """volume vol pxvolume totalvolume volumetraded sharestraded stuecke stucke stuck volumen volumi
        wolumen wol volym hacim hac объем 出来高 成交量 tickvolume tickvol size quantity qty
        noofshares numberofshares tottrdqty ttltradgvol""",
    "volatility": f"impliedvolatility impliedvol implied iv {' '.join(IMPLIED_NAMES)}",
    "return": """logreturn logreturns logret lnreturn lnret logrendite return returns ret dlyret dailyreturn
        dailyreturns simplereturn simplereturns simpleret totalreturn pctchange changepct rendite rendement
        rendimento rendimiento retorno rentabilidad stopazwrotu retx""",
    "rv": "rv5 rv rvpct2 realizedvariance realisedvariance",
    "bv": "bv5 bpv5 bv bpv bipower bipowervariation",
    "rq": "rq5 rq realizedquarticity realisedquarticity",
    "rv_up": "rvup rvp rvpos rvplus rsvp rsp rsplus rsvup",
    "rv_down": "rvdown rvn rvneg rvminus rsvn rsn rsminus rsvdown rsv",
    "medrv": "medrv5 medrv",
    "rk": "rk5 rk rkparzen realizedkernel realisedkernel",
    "bid": "bid bidprice bestbid bestbidprice pxbid geld",
    "ask": "ask askprice bestask bestaskprice pxask ofr offer offerprice brief",
    "bid_size": "bidsize bidsiz bidvolume bestbidqty",
    "ask_size": "asksize asksiz ofrsiz offersize askvolume bestaskqty",
    "exchange": "exchange ex venue",
    "condition": "condition cond conditions salecondition trscond",
    "correction": "correction corr trcorr tradecorrectionindicator",
}
#: The columns of an option chain. Many of these names mean something else in a price file.
_CHAIN_WORDS = {
    "strike": "strike strikeprice strikepx strikepr strikes exerciseprice strkpric basispreis",
    "expiration": """expirationdate expiration expirydate expiry exdate expiredate expdate expirdate expire
        expires expirydt xprydt expirationtime maturitydate maturity exp verfall verfallstag echeance""",
    "days_to_expiry": """daystoexpiry daystoexpiration daystomaturity daysuntilexpiration daystoexpire
        daystoexp dte dtm daysleft days""",
    "type": """optiontype cpflag callput putcall cp pc right optionright contracttype opttype optiontyp
        optntp callorput putorcall putcallflag callputflag type kind side flag typ""",
    "contract": """contractsymbol optionsymbol occsymbol osisymbol optionroot contractid contractname contract
        option optionticker osi occ instrumentname symbol ticker""",
    "underlying_price": """underlyingprice underlyinglast underlyingclose underlyingvalue underlyingmid spot
        spotprice stockprice stkpx spotpx indexprice indexlevel undprice undrlygpric currentprice underlying
        activeunderlyingprice activeunderlyingprice1545""",
    "symbol": """underlyingsymbol underlyingticker undticker actsymbol underlying underlier ticker symbol
        stocksymbol tckrsymb""",
    "root": "root rootsymbol optionroot optionclass tradingclass",
    "date": """quotedatetime quotereadtime quotedate datadate tradedate tradingdate date datetime snapshotdate
        asofdate asof snapshottime timestamp quotetime ts downloaddate fetchdate traddt datum""",
    "time": "quotetime time uhrzeit",
    "underlying_bid": "underlyingbideod underlyingbid underlyingbid1545",
    "underlying_ask": "underlyingaskeod underlyingask underlyingask1545",
    "bid": "bideod bid bidprice bestbid bestbidprice bidpx pxbid closebid bid1545 geld",
    "ask": "askeod ask askprice bestask bestoffer bestaskprice askpx pxask offer closeask ask1545 brief",
    "close": """mid midprice mark markprice settle settlementprice settlepr sttlmpric price optionprice
        marketprice premium close last lastprice lastsale ltp""",
    "volume": "volume tradevolume totalvolume volu",
    "open_interest": "openinterest openint oi",
    "settlement": "amsettlement settlementtype settlementtime",
    "exercise": "exercisestyle exercisetype exercise style",
    "last_trade": "lasttradedate lasttradetime",
}
#: Such a column holds symbols only if dates repeat: in a file of one instrument it may hold anything.
LOOSE_SYMBOL_NAMES = (
    *("symroot", "ric", "code", "secid", "security", "securityid", "pair", "stock", "tickers", "symbols"),
    *("symbole", "simbolo", "wkn", "walor", "titolo", "name", "nom", "nombre", "nazwa", "company"),
    *("tscode", "indexname", "scripcode"),
)
TICKER = r"[A-Z0-9^=.:/&_-]+( [A-Z]{2})?( (Equity|Index|Curncy|Comdty))?"
#: One-letter names count only if o, h, l and c are all present, since each is also a ticker.
INITIALS: dict[Role, str] = {"date": "t", "open": "o", "high": "h", "low": "l", "close": "c", "volume": "v"}
#: A currency or unit before or after a name, which does not change its meaning.
AFFIXES = rf"^(?:{CURRENCIES})|(?:in|en)?(?:{CURRENCIES}|pct|percent|utc|gmt|ms)$"
_TRADED = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|TRY|ZAR|MXN|BRL|CNH|CNY|HKD|SGD|INR|KRW|XAU|XAG"
)
_UNACCENTED = str.maketrans({"ł": "l", "ø": "o", "\u0131": "i"})


@lru_cache(maxsize=50_000)
def normalize(name: str) -> str:
    """`Adj. Close (USD)` and `5. adj_close` are both `adjclose`; `Clôture` is `cloture`."""
    bare = unicodedata.normalize("NFKD", str(name)[:200].casefold()).translate(_UNACCENTED)
    bare = re.sub(r"[(\[]\s*(?=prev|prior|change|chg)", "", bare)  # such brackets change the meaning
    return re.sub(r"^\d+[a-z]?\. |(?<=.)[(\[].*?[)\]]|^[(\[].*?[)\]](?=.)|[\W_]", "", bare)


NAMES: dict[Role, tuple[str, ...]] = {
    role: tuple(map(normalize, text.split())) for role, text in _WORDS.items()
}
KNOWN = frozenset(name for names in NAMES.values() for name in names)
CHAIN_NAMES = {role: tuple(text.split()) for role, text in _CHAIN_WORDS.items()}
#: Enough to find a chain's header row, and too specific to occur in another file's title.
CHAIN_MARKS = frozenset([*CHAIN_NAMES["strike"], "expiration", "expirationdate", "expiry", "expiredate"])


def keyword(name: str) -> str:
    """A normalized name without its currency or unit: `Schlusskurs in EUR` is `schlusskurs`."""
    bare = normalize(name)
    return bare if bare in KNOWN else re.sub(AFFIXES, "", bare) or bare


def is_currency_pair(symbol: str) -> bool:
    return bool(re.search(rf"(?<![A-Z])(({_TRADED})[/_-]?){{2}}(?![A-Z])|=X$", symbol.upper()))


def is_symbol_label(cell: str) -> bool:
    return normalize(cell) in ("ticker", "tickers", "symbol", "symbols", "instrument", "ric", "code")


class Vocabulary:
    """The known column names, including those of `--columns`."""

    def __init__(self, chosen: Mapping[Role, str]) -> None:
        self._known = (
            KNOWN | CHAIN_MARKS | {keyword(name) for name in chosen.values() if not name.isdigit()} - {""}
        )

    def score(self, cells: Iterable[str]) -> int:
        """The number of distinct known names among the cells."""
        return len({keyword(cell) for cell in cells if cell.strip("0123456789.,-/:")} & self._known)
