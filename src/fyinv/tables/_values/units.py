"""What may stand around a number's digits: signs, brackets, a currency, a unit or a percent sign."""

import re
import unicodedata

_CURRENCY_CODES = """
aed ars aud bdt bgn bhd brl bwp cad chf clp cny cop crc czk dem dkk dop dzd egp etb eur fjd frf gbp ghs gtq hkd hrk
huf idr ils inr iqd irr isk jmd jod jpy kes khr krw kwd kzt lbp lkr mad mmk mnt mur mwk mxn myr mzn nad ngn nok npr
nzd omr pen php pkr pln pyg qar rmb ron rsd rub rwf sar sek sgd thb tnd try twd tzs uah ugx usd uyu uzs vnd xaf xof
zar zmw cfa dkr dm euro fr ft kč kr ksh lei nkr rm rp rs sfr skr tk tl tsh ush zł руб грн 元 円 원 s/
"""
#: Units that are told from codes such as 4G or 1a even with no space before them.
_UNIT_SIGNS = """
mm cm m km mi mile yd in ft m2 m3 sqm sqft ha mg g kg t lb oz ml l gal ms s sec min h d day wk mo yr y km/h kmh kph
mph mpg kw kwh mw mwh wh hp cc kb mb gb tb mbps mah db kcal ppm k p c ct pc x
"""
_CURRENCIES, _MEASURES = set(_CURRENCY_CODES.split()), set(_UNIT_SIGNS.split())
_SYNONYMS = {
    **{"€": "eur", "euro": "eur", "$": "usd", "us$": "usd", "dollar": "usd", "£": "gbp", "₹": "inr"},
    **{"minute": "min", "hour": "h", "hr": "h", "second": "s", "sec": "s", "mile": "mi", "year": "yr"},
    **{"percent": "%", "per cent": "%", "pct": "%", "％": "%"},
}
_WORDS = re.compile(r"(?:[^\W\d_]|[°²³/·. ]|(?<=m)[23]|(?<=/)100)+")
_ORDINALS = ("st", "nd", "rd", "th")


def is_currency(text: str) -> bool:
    """Say whether text is a currency's sign, as € and US$ are, or its code."""
    signs = [letter for letter in text if unicodedata.category(letter) == "Sc"]
    if len(signs) == 1:
        return bool(re.fullmatch(r"[A-Za-z]{0,3} ?", text.replace(signs[0], "").strip()))
    return text.casefold().rstrip(".") in _CURRENCIES


def surroundings(before: str, after: str, has_cents: bool) -> tuple[float, str] | None:
    """Return the sign and the unit that the texts around some digits give them, or None if they make no number."""
    after = re.sub(r"^[.,](-{0,2})(?![^\W\d])", "", after)  # 12.- is twelve whole francs
    attached, sign = not after.startswith(" "), 1.0
    spaced, before, after = before.endswith(" "), before.strip(), after.strip()
    if "(" in before and ")" in after:
        sign, before, after = -1.0, before.replace("(", "", 1), after.replace(")", "", 1)
    elif marked := re.search(r"^[-+]|[-+]$", before):
        sign, before = float(f"{marked[0]}1"), before[: marked.start()] + before[marked.end() :]
    elif attached and after[:1] == "-" and (after == "-" or is_currency(after[1:].strip())):
        sign, after = -1.0, after[1:]
    before, after = before.strip(), after.strip()
    if before and not (_leads(before, spaced) or (has_cents and re.fullmatch(r"[^\W\d_]{1,3}\.?", before))):
        return None
    if after and not _follows(after, attached):
        return None
    return sign, " ".join(dict.fromkeys(_key(part) for part in (before, after) if part))


def _leads(text: str, spaced: bool) -> bool:
    return text == "%" or is_currency(text) or (spaced and len(text) > 1 and text.casefold() in _MEASURES)


def _follows(text: str, attached: bool) -> bool:
    if _key(text) == "%" or is_currency(text):
        return True
    if not _WORDS.fullmatch("".join(letter for letter in text if unicodedata.category(letter) != "Sc")):
        return False
    is_measure = _key(text) in _MEASURES and (len(text) > 1 or text.islower() or text in "LKM")
    return text.casefold() not in _ORDINALS and (not attached or is_measure or not text.isascii() or "/" in text)


def _key(unit: str) -> str:
    """Return one spelling for mins, Min. and minutes."""
    key = unit.casefold().rstrip(".")
    key = key.removesuffix("s") if len(key) > 2 and key not in _CURRENCIES | _MEASURES else key
    return _SYNONYMS.get(key, key)
