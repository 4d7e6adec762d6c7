"""A tip on a drum, found from its field.

Start here if a probe is to make the field. The design finds where a blunt tip must press, and how
hard.
"""

from common import recover, say

import graphene_pmf as pmf

case = pmf.Case(
    domain={"shape": "disc", "size": "1 um"},
    load={"pressure": "10 bar"},
    tip={"x": "0 nm", "y": "0 nm", "force": "50 nN", "radius": "150 nm"},
)
hidden = {"x": "120 nm", "y": "-80 nm", "force": "200 nN"}
found = recover("tip", case, weight="r < 400", tip=hidden).summary["controls"]["tip"]
say(f"hidden: {hidden}\nfound: {found}")
