"""Two pillars, found from their field.

Start here if you can make only separate hills. The design varies their positions, heights and
radii.
"""

from common import recover, say

import graphene_pmf as pmf


def pillar(*nm: float) -> dict[str, str]:
    return {
        key: f"{value} nm" for key, value in zip(("x", "y", "height", "radius"), nm, strict=True)
    }


case = pmf.Case(
    domain={"shape": "rectangle", "size": "1 um"},
    substrate={},
    pillars=[pillar(250, 250, 10, 150), pillar(750, 750, 10, 150)],
)
hidden = [pillar(300, 400, 25, 180), pillar(700, 650, 15, 140)]
found = recover("pillars", case, pillars=hidden).summary["controls"]["pillars"]
say(f"hidden: {hidden}\nfound: {found}")
