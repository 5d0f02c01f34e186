"""What people write beside an amount to name its currency."""

import re

# ISO 4217, with the withdrawn codes that long histories still hold.
_CODES = """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN
BWP BYN BZD CAD CDF CHF CLF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD GBP GEL
GHS GIP GMD GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KRW KWD
KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO
NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SLE SOS SRD
SSP SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XOF XPF
YER ZAR ZMW ZWG ZWL ATS BEF DEM EEK ESP FIM FRF GRD HRK IEP ITL LTL LVL NLG PTE SKK"""
# Each may end in a full stop.
_WORDS = """Rs Re Rp RM R Tk Ksh Ush Tsh Sh GH₵ N Fr SFr FCFA CFA kr Dkr Nkr Skr zł zl Kč Kc Ft lei
kn KM din TL NIS RMB Dh Dhs SR QR KD LE Bs Gs S/ B/ Q UF DM euro euros dollar dollars pound pounds
franc francs peso pesos real reais rupee rupees rand yen yuan won baht руб р грн лв дин ден тг сом
元 円 圓 원 บาท đ ש"ח ש״ח ر.س د.إ ج.م د.ك ر.ق د.م ریال ريال درهم دينار جنيه रु"""
_SIGN = "[A-Z]{0,3}[$¢-¥֏؋৳฿៛₠-⃀]U?"


def _any_of(names: str) -> str:
    return "|".join(map(re.escape, sorted(names.split(), key=len, reverse=True)))


CURRENCY = rf"(?:{_SIGN}|{_any_of(_CODES)}|(?:{_any_of(_WORDS)})\.?)"
_NEVER_A_CODE = "EUR|USD|GBP|CHF|PLN|SEK|NOK|DKK|CAD|AUD|JPY|kr|km"
# The region R11 and the postcode RM7 could be rands and ringgits, but seldom are.
LIKE_A_CODE = re.compile(
    rf"(?!{_NEVER_A_CODE})(?:[A-Z]{{1,4}}(?:[ -]?\d{{1,2}}|-?\d+|\.\d\d?)|[A-Z][ ./-]\d+)"
    rf"|\d+(?!{_NEVER_A_CODE})(?:{CURRENCY}|[CD]R|DB)(?<=[A-Z])|\d\d? (?:[A-Z]|[CD]R|DB)",
    re.IGNORECASE,
)
