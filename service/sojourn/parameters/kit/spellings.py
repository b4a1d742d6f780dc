"""Words as people spell them, for comparing."""

import unicodedata

SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_BEFORE_NORMALISING = str.maketrans({"\u03bc": "mu", "\u00b5": "mu"} | dict.fromkeys(SUPERSCRIPTS))
_SEXES = {
    "male": (
        "male males men man masculine mannlich manner hommes homme masculin hombre hombres varones "
        "uomo uomini maschi homem homens masculino mannen menn maend miehet mezczyzni muzi karlar "
        "mehed vyrai viriesi moski muskarci ferfi ferfiak erkek barbati мужчины 남자 남성 男 男性 m"
    ),
    "female": (
        "female females women woman feminine weiblich frauen femmes femme feminin mujer mujeres "
        "donne femmine mulher mulheres feminino vrouwen kvinnor kvinner kvinder naiset kobiety "
        "zeny konur naised moterys sievietes zenske zene kadin femei женщины 여자 여성 女 女性 f w"
    ),
    "both": "both unisex persons combined insgesamt ambos",
}


def plain(text: str) -> str:
    """Lower case, with no accents and no footnote marks."""
    if text.isascii():
        return text.lower().strip()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_BEFORE_NORMALISING))
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


SEX_OF = {plain(word): sex for sex, words in _SEXES.items() for word in words.split()}


def as_a_name(heading: str) -> str:
    """`Daily Benefit` as `daily_benefit`."""
    return "_".join(plain(heading).replace("-", " ").split())
