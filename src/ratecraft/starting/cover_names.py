"""What insurers call the columns of cover and claims.

In English, French, German, Dutch, Spanish, Italian, Portuguese and Polish, without accents. German
and Dutch join their words, so most stems may stand anywhere in a name.
"""

import re

from ratecraft.portfolio.names import plain_words

START = re.compile(
    r"\b(start\w*|beg|begin\w*|incept\w*|effective|eff|from|debut|effet|von|vanaf|od)\b"
    r"|(start|begin)dat|beginn|ingang|inicio|efecto|desde|inizio|decorrenza|effetto|poczat"
)
END = re.compile(
    r"\b(end|ends|expir\w*|exp|to|until|thru|stop|fin|bis|tot|fine|fim|termo|do)\b|enddat|ende\b"
    r"|echeance|ablauf|eind|verval|vencim|hasta|scadenza|koniec|konca|zakoncz"
)
CANCELLED = re.compile(
    r"\b(canc\w*|cnc?l|canx|cxl|terminat\w*|resil\w*|radiation|baja|ceased?|surrender\w*)\b"
    r"|cancel|lapse|storn|kue?ndig|abgang|aufhebung|royement|geroyeerd|opzeg|opgezegd|beeindig"
    r"|annul|anul|rescis|disdett|recesso|cessazion|cessacao|rezygn|wypowiedz|rozwiaz"
)
LOSS = re.compile(
    r"occur|loss|accident|incident|event|claim|sinist|^date$|surven|schade|unfall|ongeval|siniestro"
    r"|ocurr|ocorr|accadim|szkod|zdarzen"
)
REPORTED = re.compile(
    r"report|notif|clos|settl|declar|clotur|meld|denunc|aviso|cierre|chius|particip|zglosz"
)
VALUED = re.compile(
    r"valu(ed|ation)|\b(val|eval\w*|as ?(at|of)|snap\w*|extract\w*|cut ?off|dev\w*|lag|view|vue"
    r"|vision|arrete|inventaire|situation|corte|stan)\b|stichtag|bewert|stand\b|peil|waarder"
    r"|valora|valuta[zt]|avalia|wycen|bilan"
)
PAID_ON = re.compile(
    r"pay|paid|pmt|\b(trans\w*|txn|tx|posted|booked|mouvement)\b|paiement|reglement|zahl|buchung"
    r"|betaa?l|pago|pagam|liquidaz|platn|wyplat"
)
CLAIM_NUMBER = re.compile(
    r"^(?=.*(claim|clm|sinist|schade|siniestro|szkod|dossier|expediente))"
    r"(.*(\b(no|n|ref\w*|key|cod\w*)\b|id\b|\bid|nr|num)|\w+$)"
)
TOTAL_SO_FAR = re.compile(
    r"[ck]umul|\bcum\b|incurred|to date|\bitd\b|charge|aufwand|last\b|incurri"
)
ITEM = re.compile(
    r"\b(vin|plate|chassis|reg(istration)? ?(no|nr|number|mark)|targa|matricula)\b|immatric"
    r"|kennzeichen|kenteken|rejestracyjny|^(id ?|n[ro] |num\w* )?"
    r"(veh(icle|icule|iculo)?|car|item|object|risk|fahrzeug|voertuig|veic[ou]lo|pojazdu?)"
    r" ?(id|no|nr|num\w*|ref|seq)?$"
)


def named(column: str, meaning: re.Pattern[str]) -> bool:
    return bool(meaning.search(" ".join(plain_words(column)).replace("ł", "l")))
