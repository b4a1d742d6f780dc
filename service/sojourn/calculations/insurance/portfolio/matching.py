"""Choosing each policy's basis by its attributes, and saying where that may not be as meant."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.core.arrays import Indices, Mask
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.kit.spellings import SEX_OF, plain
from sojourn.parameters.types.datasets import as_label


def _meaning(text: str, of_sex: bool) -> str:
    word = "".join(filter(str.isalnum, plain(text))) if text[:1].isalpha() else text
    return SEX_OF.get(word, word) if of_sex else word


def _as_named(labels: Sequence[str], named: set[str], of_sex: bool) -> dict[str, str]:
    """The labels that no basis names, but that are plainly another spelling of one that is."""
    meanings = [_meaning(own, of_sex) for own in sorted(named)]
    sole = {
        m: own for m, own in zip(meanings, sorted(named), strict=True) if meanings.count(m) == 1
    }
    others = (own for own in labels if own and own not in named)
    return {own: sole[meaning] for own in others if (meaning := _meaning(own, of_sex)) in sole}


def _is_sex(name: str, named: set[str]) -> bool:
    return plain(name) in ("sex", "gender") or {"male", "female"} >= set(map(plain, named))


def _named(case: Case[Any], name: str) -> set[str]:
    return {str(as_label(basis.when[name])) for basis in case.request.bases if name in basis.when}


def as_the_bases_spell(case: Case[Any], name: str, labels: Sequence[str]) -> list[str]:
    """An attribute's values, for a request that has `bases`."""
    named = _named(case, name)
    taken = _as_named(labels, named, _is_sex(name, named))
    if taken:
        case.corrected(corrections.SPELLINGS)
        pairs = ", ".join(f"{own!r} as {word!r}" for own, word in list(taken.items())[:5])
        case.warn("codes_assumed", f"the choice of a basis by {name!r} takes {pairs}")
    return [taken.get(own, own) for own in labels]


def having(case: Case[Any], when: Mapping[str, Any], attribute: Callable[[str], Labels]) -> Mask:
    """`[row]`, or one value for all."""
    found = np.ones(1, dtype=bool)
    for name, value in when.items():
        (codes, labels), named = attribute(name), {str(as_label(value))}
        taken = _as_named(labels, named, _is_sex(name, named))
        if taken:
            case.warn("codes_assumed", f"{listing(taken, 5)} in {name!r} is taken as {value!r}")
        found = found & np.array([taken.get(own, own) in named for own in labels])[codes]
    return found


def first_matches(case: Case[Any], attribute: Callable[[str], Labels], sound: Mask) -> Indices:
    """`[row]`: the place of each one's basis, or -1."""
    bases = case.request.bases
    matches = np.ones((len(bases), len(sound)), dtype=bool)
    unclear: dict[str, Mask] = {}
    for name in dict.fromkeys(name for basis in bases for name in basis.when):
        (codes, labels), named = attribute(name), _named(case, name)
        read, of_sex = as_the_bases_spell(case, name, labels), _is_sex(name, named)
        for own, basis in zip(matches, bases, strict=True):
            if name in basis.when:
                own &= np.array([label == as_label(basis.when[name]) for label in read])[codes]
        odd = [
            not own or (of_sex and own not in named and plain(own) not in SEX_OF) for own in read
        ]
        unclear[name] = np.array(odd)[codes] & sound
    first = np.where(matches.any(axis=0), matches.argmax(axis=0), -1)
    for name, rows in unclear.items():
        by_default = [
            place
            for place in np.unique(first[rows & (first >= 0)]).tolist()
            if any(name in basis.when for basis in bases[:place]) and name not in bases[place].when
        ]
        if count := int((rows & np.isin(first, by_default)).sum()):
            case.warn(
                "basis_by_default",
                f"{count:,} policies whose {name!r} is missing, or is not a known code, take the "
                f"basis {listing(bases[place].name for place in by_default)}, which asks for none",
            )
    return first


def warn_of_untaken(case: Case[PortfolioRequest], basis: Indices, product: Indices) -> None:
    """From the places of the bases and products of the policies in force."""
    request = case.request
    for field, taken, why in (
        ("bases", basis, "a policy takes the first basis whose `when` its attributes match"),
        ("products", product, "a policy takes the product that its `product` names"),
    ):
        items = getattr(request, field)
        counts = np.bincount(taken + 1, minlength=len(items) + 1)[1:]
        if field == "products":
            counts += [item.name not in request.products_held for item in items]
        if len(taken) and not counts.all():
            names = listing(
                item.name for item, count in zip(items, counts, strict=True) if not count
            )
            case.warn("none_taken", f"among the {field}, no policy takes {names}: {why}")
