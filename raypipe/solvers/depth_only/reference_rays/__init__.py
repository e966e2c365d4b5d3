"""Travel times and rays in a radial model, by interpolation between reference rays (Comer 1984).

Throughout, p is the ray parameter in s/rad, η = r/v, q = √(η² − p²), `arc` is distance in radians
and `tau` is the delay time T − p·arc.
"""
