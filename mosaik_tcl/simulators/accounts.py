"""A fleet's account, in the JSON that can cross a mosaik connection."""

from typing import TypedDict

from mosaik_tcl.base.arrays import packed, unpacked
from mosaik_tcl.devices.fleet import Account


class Packed(TypedDict):
    lacking: float
    lacking_each: str | None
    surplus: float
    surplus_each: str | None
    stored_mwh: float
    details: dict[str, str]


def pack(account: Account) -> Packed:
    return Packed(
        lacking=float(account.lacking),
        lacking_each=None if account.lacking_each is None else packed(account.lacking_each),
        surplus=float(account.surplus),
        surplus_each=None if account.surplus_each is None else packed(account.surplus_each),
        stored_mwh=float(account.stored_mwh),
        details={name: packed(values) for name, values in account.details.items()},
    )


def unpack(given: Packed) -> Account:
    return Account(
        given["lacking"],
        unpacked(given["lacking_each"]) if given["lacking_each"] else None,
        given["surplus"],
        unpacked(given["surplus_each"]) if given["surplus_each"] else None,
        given["stored_mwh"],
        {name: unpacked(text) for name, text in given["details"].items()},
    )
