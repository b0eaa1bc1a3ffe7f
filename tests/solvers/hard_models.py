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
SWITCH = """# Switch
dx = -sign(x) dt + 0.5 dW; x(0) = 1; t = 0 .. 4"""
TIME_ABOVE = """# Time above a level
dx = dW; dy = (1 + sign(x - 0.1))/2 dt; x(0) = 0.2; y(0) = 0; t = 0 .. 1"""
WALL = """# Thin wall
dx = v dt; dv = 2 (x - 5)/w^2 exp(-((x - 5)/w)^2) dt + 0.01 dW
x(0) = 0; v(0) = 1; w = 0.001; t = 0 .. 10"""
BARRIER = """# Barrier
dx = (2 - x - 4 exp(-((x - 0.3)/3e-5)^2)) dt + 1e-6 dW; x(0) = 0; t = 0 .. 1"""
