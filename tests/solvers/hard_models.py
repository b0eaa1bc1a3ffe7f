"""Models on which equal steps do badly. The benchmarks use these too."""

FAST_WELL = """# Fast double well
x'' = 100 (x - x^3 - 0.1 x') + 10 xi; x(0) = 1; x'(0) = 0; t = 0 .. 2"""
DUFFING = """# Forced Duffing
x'' = x - x^3 - 0.2 x' + 0.3 cos(1.2 t) + 0.2 xi; x(0) = 1; x'(0) = 0; t = 0 .. 40"""
SQUARE_ROOT = """# Square root
dx = (1 - x) dt + 1.5 sqrt(x) dW; x(0) = 1; t = 0 .. 4"""
SHORT_RATE = """# Short rate
dr = 0.5 (0.04 - r) dt + s sqrt(r) dW; s = 0.25; r(0) = 0.04; t = 0 .. 2"""
FAST_CHASE = """# Fast chase
dx = -2000 (x - cos(y)) dt; dy = (x - y) dt + dW; x(0) = 1; y(0) = 0; t = 0 .. 10"""
KINK = """# Kink
dx = (1 - 2 abs(x) - 3 x) dt + dW; x(0) = 0.5; t = 0 .. 1"""
