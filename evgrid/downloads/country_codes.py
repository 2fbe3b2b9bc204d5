"""Find a country in NOAA's list, whose codes are FIPS's and whose names are often old ones."""

from evgrid.downloads.borders import countries
from evgrid.errors import InputError, suggestion
from evgrid.text import key_of

# Other names, of today or of Natural Earth, under the one that NOAA uses.
_OTHER_NAMES = {
    "Brunei": ["Brunei Darussalam"],
    "Burma": ["Myanmar"],
    "Cape Verde": ["Cabo Verde"],
    "Congo (Brazzaville)": ["Republic of the Congo"],
    "Congo (Kinshasa)": ["Democratic Republic of the Congo", "DR Congo", "DRC"],
    "Cote D'Ivoire": ["Ivory Coast"],
    "Curacao": ["Curaao"],
    "Czech Republic": ["Czechia"],
    "Falkland Islands (Islas Malvinas)": ["Falkland Islands"],
    "Federated States of Micronesia": ["Micronesia"],
    "Korea, South": ["Republic of Korea"],
    "Laos": ["Lao PDR"],
    "Macau S.A.R": ["Macau", "Macao", "Macao S.A.R"],
    "Macedonia": ["North Macedonia"],
    "Netherlands": ["Holland"],
    "Russia": ["Russian Federation"],
    "Serbia": ["Republic of Serbia"],
    "Swaziland": ["Eswatini"],
    "Tanzania": ["United Republic of Tanzania"],
    "Turkey": ["Türkiye"],
    "United Arab Emirates": ["UAE"],
    "United Kingdom": ["Great Britain", "Britain"],
    "United States": ["United States of America", "USA"],
    "Vietnam": ["Viet Nam"],
    "Virgin Islands": ["United States Virgin Islands", "US Virgin Islands"],
}
# ISO's codes of the territories that Natural Earth draws as parts of their countries.
_TERRITORIES = {"GF": "French Guiana", "GP": "Guadeloupe", "MQ": "Martinique", "RE": "Reunion"}
_TERRITORIES |= {"YT": "Mayotte", "SJ": "Svalbard", "GI": "Gibraltar", "TV": "Tuvalu"}
_TERRITORIES |= {"TK": "Tokelau", "CX": "Christmas Island", "CC": "Cocos (Keeling) Islands"}


def _words(name: str) -> frozenset[str]:
    """So that "Korea, South" is "South Korea", and "Guam [United States]" is "Guam"."""
    words = key_of(name.partition("[")[0]).split("_")
    return frozenset("saint" if word == "st" else word for word in words) - {"the", "of", "and"}


def noaa_country(wanted: str, listed: str) -> tuple[str, str]:
    """Return NOAA's code and name, given a name or a code, and the text of its list."""
    names = {line[:2]: line[3:].strip() for line in listed.splitlines() if line[2:3] == " "}
    codes = {_words(name): code for code, name in names.items()}
    for own, others in _OTHER_NAMES.items():
        spellings = [_words(name) for name in (own, *others)]
        if code := next((codes[words] for words in spellings if words in codes), None):
            codes = dict.fromkeys(spellings, code) | codes
    iso = {country.iso: country.name for country in countries() if country.iso} | _TERRITORIES
    given = wanted.strip().upper()
    meant = iso.get(given, wanted)
    code = codes.get(_words(meant))
    if given in names and given in iso and code != given:
        raise InputError(
            f"country: '{wanted}' is {meant} in ISO's codes, but {names[given]} in NOAA's. Write "
            "the country's name."
        )
    if code := code or (given if given in names else None):
        return code, names[code]
    if any(_words(meant) == _words(name) for name in iso.values()):
        raise InputError(f"country: GHCN-Daily lists no stations under {meant}. Try a `box`.")
    raise InputError(
        f"country: '{wanted}' is not in GHCN-Daily. {suggestion(wanted.title(), names.values())}"
    )
