"""The Dirac equation of one valley on a periodic cell, in plain NumPy.

H = σ·(k + a) + V + m σz acts on sublattices A and B, and the curl of a is b = eB/ħ. Energies are
in units of ħ v_F, and so in 1/nm. A field is an array [i, j] of its values at ξ = (i/n1, j/n2).
"""
