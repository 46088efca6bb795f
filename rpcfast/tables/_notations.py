"""Telling dates and numbers that were written for people, such as 03/04/2020 or 1,250, from words.

Their values depend on the writer's country, so nothing here reads them. The patterns serve only to
refuse a column that would make useless levels. They are strict, to let codes such as 1.2.10 pass.
"""

import re

_DAY = r"(0?[1-9]|[12]\d|3[01])"
_PADDED = r"(0[1-9]|[12]\d|3[01])"
_MONTH = r"(0?[1-9]|1[0-2])"
_YEAR = r"(1[89]|2[01])\d\d"
_WORD = r"[^\W\d_]{3,10}\.?"
_MONTH_NAME = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_CLOCK = r"\d{1,3}:[0-5]\d(:[0-5]\d)?([.,]\d+)?(\s?[ap]\.?m\.?)?"
_DATES = (
    rf"{_DAY}[-/.] ?{_DAY}[-/.] ?{_YEAR}",
    rf"{_DAY}/{_DAY}/\d\d",
    rf"{_PADDED}[-.]{_PADDED}[-.]\d\d",
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    rf"{_YEAR}年{_MONTH}月{_DAY}日",
    rf"{_MONTH}[-/]{_YEAR}|{_YEAR}/{_MONTH}|{_YEAR}[- ]?(q[1-4]|w[0-5]\d)|q[1-4][- ]{_YEAR}",
    rf"{_DAY}(\.|st|nd|rd|th)? {_WORD},? {_YEAR}",
    rf"({_DAY}[-/ ]?)?{_MONTH_NAME}[-/ ]?({_YEAR}|\d\d)",
    rf"{_MONTH_NAME} +{_DAY}(st|nd|rd|th)?,?( {_CLOCK})? {_YEAR}",
)
_ZONE = r" ?(z|[a-z]{3,4})? ?([-+]\d\d:?\d\d)?"
_MOMENT = re.compile(
    rf"({_WORD},? )?({'|'.join(_DATES)})((,? |t){_CLOCK}{_ZONE})?|{_CLOCK}|\d+ days?,? {_CLOCK}",
    re.IGNORECASE,
)

_DIGITS = (
    r"\d+([.,]\d+)?(e[-+]?\d+)?",
    r"\d{1,3}(,\d\d)*([,'\u2019\xa0\u202f]\d{3})+([.,]\d+)?",
    r"\d{1,3}([. ]\d{3})+[.,]\d\d?",
    # More groups than these make an IP address, or a telephone number.
    r"\d{1,3}(\.\d{3}){2}|\d{1,3} \d{3}|\d{1,2} \d{3} \d{3}",
)
_SIGN = r"[-+\u2212]?"
_MONEY = r"([$€£¥₹]|usd|eur|gbp|chf)"
_UNIT = r"(%|°[cf]?|[kcm]?m[²³23]?|[km]?g|ml|lbs?|km/h|mph|kwh?|[kmg]b|ms|min|sq ?ft|(year|day)s?)"
_NUMBER = re.compile(
    rf"\(?{_SIGN}({_MONEY}\s?)?{_SIGN}({'|'.join(_DIGITS)})(\s?({_MONEY}|%)|\s{_UNIT})?[-)]?",
    re.IGNORECASE,
)
#: No date or number is longer.
_LONGEST = 60


def looks_like_time(name: str) -> bool:
    return len(name) <= _LONGEST and _MOMENT.fullmatch(name.strip()) is not None


def looks_like_number(name: str) -> bool:
    return len(name) <= _LONGEST and _NUMBER.fullmatch(name.strip()) is not None
